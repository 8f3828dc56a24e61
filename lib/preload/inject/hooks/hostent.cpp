// gethostbyname, gethostbyaddr and their kin.
#include "preload/hook/next.h"
#include "preload/inject/calls/look_up.h"
#include "preload/inject/limits/names.h"

#include <arpa/inet.h>
#include <cstring>
#include <netdb.h>

CURFEW_NEXT(gethostbyaddr);
CURFEW_NEXT(gethostbyaddr_r);
CURFEW_NEXT(gethostbyname2);
CURFEW_NEXT(gethostbyname2_r);

namespace curfew::preload {
namespace {

constexpr size_t kRoom = size_t{64} * 1024; // more than the largest DNS answer needs

rules::Ip ip_of(const void *bytes, int family) {
  rules::Ip ip = rules::Ip::from_v4(bytes);
  if (family == AF_INET6) {
    std::memcpy(ip.bytes.data(), bytes, ip.bytes.size());
  }
  return ip;
}

// By name, or by address if `name` is null.
class Question {
public:
  Question(const char *name, int family) : name_(name), family_(family) {
    in6_addr ignored{};
    can_wait_ = name != nullptr && inet_pton(AF_INET, name, &ignored) != 1 &&
                inet_pton(AF_INET6, name, &ignored) != 1;
    can_wait_ = can_wait_ && !(text_ << name).cut_short();
  }

  Question(const void *address, socklen_t length, int family) : family_(family), length_(length) {
    can_wait_ = address != nullptr && ((family == AF_INET && length == sizeof(in_addr)) ||
                                       (family == AF_INET6 && length == sizeof(in6_addr)));
    if (can_wait_) {
      std::memcpy(&address_, address, length);
      text_ << ip_of(address, family);
    }
  }

  struct Query : Job {
    text::Text<NI_MAXHOST> name;
    in6_addr address{};
    socklen_t length = 0;
    int family = 0;
    int status = 0;
    int host_error = 0;
    hostent entry{};
    hostent *found = nullptr;
    alignas(void *) char buffer[kRoom];

    void ask() {
      status = length == 0 ? next_gethostbyname2_r(name.c_str(), family, &entry, &buffer[0], kRoom,
                                                   &found, &host_error)
                           : next_gethostbyaddr_r(&address, length, family, &entry, &buffer[0],
                                                  kRoom, &found, &host_error);
    }
  };

  // Returns false if the caller is to ask by itself. Otherwise `answer` is null if it was given up.
  bool ask(kernel::Box<Query> &answer, int &host_error) const {
    LookUp look_up(length_ == 0 ? "gethostbyname" : "gethostbyaddr", text_.view());
    if (!can_wait_ || !look_up.is_governed()) {
      return false;
    }
    auto query = kernel::make_box<Query>();
    if (query) {
      query->name << text_.view();
      query->address = address_;
      query->length = length_;
      query->family = family_;
    }
    answer = look_up.run(std::move(query));
    host_error = answer ? answer->host_error : look_up.is_hopeless() ? NO_RECOVERY : TRY_AGAIN;
    return true;
  }

  hostent *remember(hostent *found) const {
    if (found != nullptr && name_ != nullptr && can_wait_ && tracks_sockets()) {
      for (char **address = found->h_addr_list; *address != nullptr; ++address) {
        remember_name(ip_of(*address, found->h_addrtype), name_);
      }
    }
    return found;
  }

private:
  const char *name_ = nullptr;
  int family_;
  socklen_t length_ = 0;
  in6_addr address_{};
  bool can_wait_;
  text::Text<NI_MAXHOST> text_;
};

// Copies an entry, and all that it points to, into the caller's buffer.
class Copier {
public:
  Copier(char *buffer, size_t size) : next_(buffer), left_(size) {}

  // Returns false if it doesn't fit.
  bool copy(const hostent &from, hostent &to) {
    to = from;
    to.h_addr_list = copy_list(from.h_addr_list, static_cast<size_t>(from.h_length));
    to.h_aliases = copy_list(from.h_aliases, 0);
    to.h_name = copy_bytes(from.h_name, 0);
    return fits_;
  }

private:
  void *take(size_t size) {
    fits_ = fits_ && std::align(alignof(char *), size, next_, left_) != nullptr;
    if (!fits_) {
      return nullptr;
    }
    left_ -= size;
    return std::exchange(next_, static_cast<char *>(next_) + size);
  }

  // A size of 0 means a string.
  char *copy_bytes(const char *bytes, size_t size) {
    size = size != 0 ? size : std::strlen(bytes) + 1;
    void *room = take(size);
    return room != nullptr ? static_cast<char *>(std::memcpy(room, bytes, size)) : nullptr;
  }

  char **copy_list(char **list, size_t size) {
    size_t count = 0;
    while (list[count] != nullptr) {
      ++count;
    }
    auto **copy = static_cast<char **>(take((count + 1) * sizeof(char *)));
    for (size_t i = 0; copy != nullptr && i <= count; ++i) {
      copy[i] = i < count ? copy_bytes(list[i], size) : nullptr;
    }
    return copy;
  }

  void *next_;
  size_t left_;
  bool fits_ = true;
};

template <class Plain>
int answer_in(const Question &question, hostent *entry, Copier copier, hostent **found,
              int *host_error, Plain plain) {
  kernel::Box<Question::Query> answer;
  if (!question.ask(answer, *host_error)) {
    const int status = plain();
    question.remember(status == 0 ? *found : nullptr);
    return status;
  }
  *found = nullptr;
  if (!answer || answer->found == nullptr) {
    h_errno = *host_error; // libc sets both, and some programs read this one
    return answer ? answer->status : errno = EAGAIN;
  }
  if (!copier.copy(*answer->found, *entry)) {
    *host_error = NETDB_INTERNAL;
    return errno = ERANGE;
  }
  *found = question.remember(entry);
  return 0;
}

// As with libc's, the result lasts until the next call of the same kind.
struct Kept {
  hostent entry;
  char buffer[kRoom];
};
constinit Kept kept_by_name{};
constinit Kept kept_by_address{};

template <class Plain>
hostent *answer_statically(const Question &question, Kept &kept, Plain plain) {
  hostent *found = nullptr;
  answer_in(question, &kept.entry, {kept.buffer, kRoom}, &found, &h_errno, [&] {
    found = plain();
    return 0;
  });
  return found;
}

} // namespace
} // namespace curfew::preload

using namespace curfew::preload;

// NOLINTBEGIN(readability-inconsistent-declaration-parameter-name): libc's are reserved names

CURFEW_HOOK int gethostbyname2_r(const char *name, int family, hostent *entry, char *buffer,
                                 size_t size, hostent **found, int *host_error) {
  return answer_in({name, family}, entry, {buffer, size}, found, host_error, [=] {
    return next_gethostbyname2_r(name, family, entry, buffer, size, found, host_error);
  });
}

CURFEW_HOOK int gethostbyname_r(const char *name, hostent *entry, char *buffer, size_t size,
                                hostent **found, int *host_error) {
  return gethostbyname2_r(name, AF_INET, entry, buffer, size, found, host_error);
}

CURFEW_HOOK int gethostbyaddr_r(const void *address, socklen_t length, int family, hostent *entry,
                                char *buffer, size_t size, hostent **found, int *host_error) {
  return answer_in({address, length, family}, entry, {buffer, size}, found, host_error, [=] {
    return next_gethostbyaddr_r(address, length, family, entry, buffer, size, found, host_error);
  });
}

CURFEW_HOOK hostent *gethostbyname2(const char *name, int family) {
  return answer_statically({name, family}, kept_by_name,
                           [=] { return next_gethostbyname2(name, family); });
}

CURFEW_HOOK hostent *gethostbyname(const char *name) { return gethostbyname2(name, AF_INET); }

CURFEW_HOOK hostent *gethostbyaddr(const void *address, socklen_t length, int family) {
  return answer_statically({address, length, family}, kept_by_address,
                           [=] { return next_gethostbyaddr(address, length, family); });
}

// NOLINTEND(readability-inconsistent-declaration-parameter-name)
