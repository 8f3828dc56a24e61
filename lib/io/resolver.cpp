#include "io/resolver.h"

#include "core/pool.h"
#include "kernel/fork.h"

#include <cerrno>
#include <cstring>
#include <curfew/net.h>
#include <curfew/scope.h>
#include <pthread.h>

namespace curfew::io {
namespace {

constinit core::Pool pool("curfew-dns", "getaddrinfo", CURFEW_RESOLVER_THREADS);

[[gnu::constructor(kernel::kForkPools)]] void register_resolver_fork_handlers() {
  pthread_atfork([] { pool.before_fork(); }, [] { pool.after_fork_in_parent(); },
                 [] { pool.after_fork_in_child(); });
}

struct Answer {
  Addresses addresses;
  int gai_error = 0;
  int system_error = 0;
};

Answer look_up(const char *host, const char *service, const addrinfo &hints) {
  int cancel_state = 0;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  addrinfo *list = nullptr;
  const int gai_error = getaddrinfo(host, service, &hints, &list);
  Answer answer{Addresses(gai_error == 0 ? list : nullptr), gai_error, errno};
  pthread_setcancelstate(cancel_state, nullptr);
  return answer;
}

int to_errno(const Answer &answer) {
  switch (answer.gai_error) {
  case EAI_NONAME:
  case EAI_NODATA:
  case EAI_ADDRFAMILY:
  case EAI_SERVICE:
    return -ENXIO;
  case EAI_AGAIN:
    return -EAGAIN;
  case EAI_BADFLAGS:
  case EAI_SOCKTYPE:
    return -EINVAL;
  case EAI_FAMILY:
    return -EAFNOSUPPORT;
  case EAI_MEMORY:
    return -ENOMEM;
  case EAI_SYSTEM:
    return answer.system_error > 0 && answer.system_error != EINTR ? -answer.system_error : -EIO;
  default:
    return -EIO;
  }
}

// It has copies of the arguments, since it may outlive the caller.
struct LookUp : core::Job {
  kernel::Box<char> host;
  kernel::Box<char> service;
  addrinfo hints{};
  Answer answer;

  void run() { answer = look_up(host.get(), service.get(), hints); }
};

kernel::Result<Answer> look_up_on_pool(const char *host, const char *service,
                                       const addrinfo &hints) {
  auto job = kernel::make_box<LookUp>();
  if (!job) {
    return kernel::Error{-ENOMEM};
  }
  job->host.reset(host != nullptr ? strdup(host) : nullptr);
  job->service.reset(service != nullptr ? strdup(service) : nullptr);
  job->hints = hints;
  if ((host != nullptr && !job->host) || (service != nullptr && !job->service)) {
    return kernel::Error{-ENOMEM};
  }
  auto finished = pool.run(std::move(job));
  if (!finished) {
    return kernel::Error{finished.error()};
  }
  return std::move((*finished)->answer);
}

kernel::Result<Answer> find_answer(const char *host, const char *service, const addrinfo &hints) {
  // A service's name comes from the same name servers as a host's can.
  constexpr int kNumeric = AI_NUMERICHOST | AI_NUMERICSERV;
  if ((hints.ai_flags & kNumeric) == kNumeric || curfew_current() == 0) {
    return look_up(host, service, hints);
  }
  addrinfo numeric = hints;
  numeric.ai_flags |= kNumeric;
  Answer answer = look_up(host, service, numeric);
  if (answer.gai_error != EAI_NONAME) {
    return answer;
  }
  return look_up_on_pool(host, service, hints);
}

} // namespace

kernel::Result<Addresses> resolve(const char *host, const char *service, const addrinfo *hints,
                                  int &gai_error) {
  gai_error = 0;
  if (const int stopped = curfew_check()) {
    return kernel::Error{stopped};
  }
  addrinfo wanted{};
  wanted.ai_flags = AI_V4MAPPED | AI_ADDRCONFIG; // what glibc takes null hints to mean
  if (hints != nullptr) {
    wanted.ai_flags = hints->ai_flags;
    wanted.ai_family = hints->ai_family;
    wanted.ai_socktype = hints->ai_socktype;
    wanted.ai_protocol = hints->ai_protocol;
  }
  auto answer = find_answer(host, service, wanted);
  if (!answer) {
    return kernel::Error{answer.error()};
  }
  gai_error = answer->gai_error;
  if (gai_error != 0) {
    return kernel::Error{to_errno(*answer)};
  }
  return std::move(answer->addresses);
}

} // namespace curfew::io
