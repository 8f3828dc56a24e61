#include "io/resolver.h"

#include "core/pool.h"
#include "io/look_up_slot.h"
#include "io/resolver_settings.h"

#include <cerrno>
#include <cstring>
#include <curfew/net.h>
#include <curfew/scope.h>
#include <pthread.h>

namespace curfew::io {
namespace {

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
  ResolverSettings settings;
  LookUpSlot slot;
  Answer answer;

  void run() {
    answer = settings.apply([&] { return look_up(host.get(), service.get(), hints); });
  }
};

// Each has a thread of its own, which has the caller's namespaces and credentials.
kernel::Result<Answer> look_up_on_a_thread(const char *host, const char *service,
                                           const addrinfo &hints) {
  auto job = kernel::make_box<LookUp>();
  auto pool = kernel::make_box<core::Pool>("curfew-dns", "getaddrinfo", 1U);
  if (!job || !pool) {
    return kernel::Error{-ENOMEM};
  }
  job->host.reset(host != nullptr ? strdup(host) : nullptr);
  job->service.reset(service != nullptr ? strdup(service) : nullptr);
  job->hints = hints;
  if ((host != nullptr && !job->host) || (service != nullptr && !job->service)) {
    return kernel::Error{-ENOMEM};
  }
  if (const int error = job->slot.take()) {
    return kernel::Error{error};
  }
  auto finished = pool->run(std::move(job));
  pool.release()->retire([](core::Pool &unused) { kernel::Destroy{}(&unused); });
  // With no thread to be had, an answer that may be late is better than none.
  if (finished.error() == -EAGAIN || finished.error() == -EINVAL || finished.error() == -EPERM) {
    return look_up(host, service, hints);
  }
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
  return look_up_on_a_thread(host, service, hints);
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
