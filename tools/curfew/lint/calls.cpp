#include "calls.h"

#include "values.h"

#include <algorithm>
#include <curfew/scope.h>
#include <sys/socket.h>
#include <sys/wait.h>

namespace curfew::lint {
namespace {

// Whether `word` is in a list of words with a space between each two.
bool among(std::string_view list, std::string_view word) {
  for (size_t at = list.find(word); !word.empty() && at != std::string_view::npos;
       at = list.find(word, at + 1)) {
    const size_t end = at + word.size();
    if ((at == 0 || list[at - 1] == ' ') && (end == list.size() || list[end] == ' ')) {
      return true;
    }
  }
  return false;
}

bool among(std::string_view prefix, std::string_view list, std::string_view word) {
  return word.starts_with(prefix) && among(list, word.substr(prefix.size()));
}

constexpr std::string_view kWaitsInC =
    "sleep sleep_until read write readv writev read_exact write_all readv_exact writev_all recv "
    "send recvmsg sendmsg accept connect poll getaddrinfo connect_host connect_any mutex_lock "
    "rwlock_read_lock rwlock_write_lock cond_wait semaphore_acquire wait_group_wait channel_send "
    "channel_receive select suspend process_run process_call process_wait call parallel "
    "nursery_close";

constexpr std::string_view kWaitsInCpp =
    "sleep_for sleep_until read write readv writev read_exact write_all read_to_end recv send "
    "recvmsg sendmsg accept connect getaddrinfo poll channel::send channel::receive run "
    "run_function "
    "process::wait call walk_away nursery::close parallel";

// These throw instead of returning a timeout.
constexpr std::string_view kLocksInCpp =
    "mutex::lock shared_mutex::lock shared_mutex::lock_shared condition_variable::wait "
    "condition_variable::wait_for condition_variable::wait_until semaphore::acquire "
    "wait_group::wait";

struct Blocking {
  std::string_view names;
  const char *cure;
  bool interruptible = true; // CURFEW_SCOPE_INTERRUPT ends it
};

constexpr Blocking kBlocking[] = {
    {"sleep usleep nanosleep clock_nanosleep thrd_sleep pause", "curfew_sleep"},
    {"read fread fgets fgetc getc getchar getline getdelim scanf fscanf", "curfew_read"},
    {"write", "curfew_write"},
    {"readv", "curfew_readv"},
    {"writev", "curfew_writev"},
    {"recv", "curfew_recv"},
    {"send", "curfew_send"},
    {"recvfrom recvmsg recvmmsg", "curfew_recvmsg"},
    {"sendto sendmsg sendmmsg", "curfew_sendmsg"},
    {"accept accept4", "curfew_accept"},
    {"connect", "curfew_connect"},
    {"poll ppoll select pselect epoll_wait epoll_pwait epoll_pwait2 sendfile splice mq_receive "
     "mq_send sigwait sigwaitinfo sigsuspend",
     "curfew_poll"},
    {"getaddrinfo gethostbyname gethostbyname2 gethostbyname_r", "curfew_getaddrinfo"},
    {"system popen pclose", "curfew_process_run"},
    {"wait waitpid waitid wait3 wait4", "curfew_process_wait"},
    {"pthread_cond_wait pthread_cond_timedwait pthread_cond_clockwait cnd_wait cnd_timedwait",
     "curfew_cond_wait", false},
    {"sem_wait sem_timedwait sem_clockwait", "curfew_semaphore_acquire", false},
    {"pthread_join thrd_join pthread_barrier_wait", "curfew_wait_group_wait", false},
    {"getnameinfo gethostbyaddr flock lockf msgrcv msgsnd semop", "an interrupting scope"},
    {"fsync fdatasync", "the walk-away strategy", false},
    {"std::this_thread::sleep_for std::this_thread::sleep_until", "curfew::sleep_for"},
    {"std::condition_variable::wait std::condition_variable::wait_for "
     "std::condition_variable::wait_until std::condition_variable_any::wait "
     "std::condition_variable_any::wait_for std::condition_variable_any::wait_until "
     "std::atomic::wait std::__atomic_base::wait std::atomic_flag::wait",
     "curfew::condition_variable", false},
    {"std::latch::wait std::latch::arrive_and_wait std::barrier::wait "
     "std::barrier::arrive_and_wait",
     "curfew::wait_group", false},
    {"std::counting_semaphore::acquire std::counting_semaphore::try_acquire_for "
     "std::counting_semaphore::try_acquire_until",
     "curfew::semaphore", false},
    {"std::thread::join std::jthread::join std::future::get std::shared_future::get "
     "std::future::wait std::shared_future::wait std::__basic_future::wait",
     "curfew::nursery", false},
};

std::string options_type(const Node &node) {
  CXType type = clang_getCanonicalType(clang_getCursorType(node.cursor));
  type = type.kind == CXType_Pointer ? clang_getPointeeType(type) : type;
  const std::string spelling =
      take(clang_getTypeSpelling(type)); // C's struct has only a typedef's name
  return spelling.ends_with("curfew_scope_opts") ? "curfew_scope_opts" : class_name(type);
}

// Whether the arguments tell the call not to wait.
bool returns_at_once(const Node &call, std::string_view name) {
  const std::vector<const Node *> given = arguments(call);
  const auto has_flag = [&](size_t index, long long flag) {
    return index < given.size() && sets_flag(*given[index], flag);
  };
  const auto is_zero = [&](size_t index) {
    return index < given.size() && is_all_zero(*given[index]);
  };
  // A null pointer means no limit.
  const auto points_to_zero = [&](size_t index) {
    return is_zero(index) && operator_of(bare(*given[index])) == "&";
  };
  constexpr long long kLockNonblockingOrUnlock = 4 | 8;
  return (among("recv send recvfrom sendto recvmmsg sendmmsg curfew_recv curfew_send", name) &&
          has_flag(3, MSG_DONTWAIT)) ||
         (among("recvmsg sendmsg curfew_recvmsg curfew_sendmsg", name) &&
          has_flag(2, MSG_DONTWAIT)) ||
         (among("waitpid wait4", name) && has_flag(2, WNOHANG)) ||
         (name == "waitid" && has_flag(3, WNOHANG)) || (name == "wait3" && has_flag(1, WNOHANG)) ||
         (name == "flock" && has_flag(1, kLockNonblockingOrUnlock)) ||
         (among("poll curfew_poll", name) && is_zero(2)) ||
         (among("epoll_wait epoll_pwait", name) && is_zero(3)) ||
         (among("select pselect", name) && points_to_zero(4)) ||
         (name == "ppoll" && points_to_zero(2)) || (name == "epoll_pwait2" && points_to_zero(3));
}

// In C the options' `flags` say so, and in C++ their `interrupt`.
bool asks_to_interrupt(const Node &options, int depth) {
  const auto says_so = [&](const std::string &member, const Node &value) {
    return (member == "flags" && sets_flag(value, CURFEW_SCOPE_INTERRUPT)) ||
           (member == "interrupt" && !is_all_zero(value));
  };
  return options.find([&](const Node &node) {
    if (node.kind == CXCursor_DeclRefExpr && depth < 3 &&
        among("curfew_scope_opts curfew::scope_options", options_type(node))) {
      return std::ranges::any_of(writes_to(node.target(), node), [&](const Write &write) {
        return write.value != nullptr &&
               (write.member.empty() ? asks_to_interrupt(*write.value, depth + 1)
                                     : says_so(write.member, *write.value));
      });
    }
    return !node.children.empty() && says_so(designated_member(node), *node.children.back());
  }) != nullptr;
}

bool reads_the_deadline(const Node &node) {
  const std::string name = called_name(node);
  return name.starts_with("curfew_remaining") ||
         among("curfew_deadline_timespec curfew::remaining curfew::current_deadline", name);
}

} // namespace

std::string called_name(const Node &node) {
  if (node.kind != CXCursor_CallExpr) {
    return {};
  }
  const CXCursor target = node.target();
  const bool pointer = target.kind == CXCursor_VarDecl || target.kind == CXCursor_ParmDecl ||
                       target.kind == CXCursor_FieldDecl;
  return pointer ? std::string() : qualified_name(target);
}

bool enters_scope(const Node &node) {
  return among("curfew_enter curfew_enter_at curfew_enter_inherited", called_name(node));
}

bool leaves_scope(const Node &node) {
  return among("curfew_leave curfew_scope_cleanup curfew::scope::leave", called_name(node));
}

bool is_scope_guard(const Node &node) {
  if (node.kind != CXCursor_VarDecl) {
    return false;
  }
  const CXType type = clang_getCursorType(node.cursor);
  if (clang_getCanonicalType(type).kind == CXType_Record) {
    return among("curfew::", "scope shield stop_scope", class_name(type));
  }
  return node.find(enters_scope) != nullptr &&
         printed(node.cursor).find("((cleanup(") != std::string::npos;
}

bool never_returns(const Node &node) {
  const std::string name = called_name(node);
  if (name.empty()) {
    return false;
  }
  const CXCursor declaration = clang_getCanonicalCursor(node.target());
  const std::string text =
      take(clang_getTypeSpelling(clang_getCursorType(declaration))) +
      (clang_Cursor_hasAttrs(declaration) != 0 ? printed(declaration) : std::string());
  return among("__builtin_unreachable __builtin_trap", name) ||
         std::ranges::any_of(
             std::initializer_list<const char *>{"((noreturn))", "[[noreturn]]", "_Noreturn"},
             [&](const char *mark) { return text.find(mark) != std::string::npos; });
}

bool returns_timeout(const Node &node) {
  const std::string name = called_name(node);
  return among("curfew_", kWaitsInC, name) || among("curfew_check curfew_token_check", name) ||
         among("curfew::", kWaitsInCpp, name) ||
         among("curfew::", "timeout check stop_requested token_ref::check scope::leave", name);
}

bool waits_in_libcurfew(const Node &node) {
  const std::string name = called_name(node);
  if (among("std::",
            "lock_guard::lock_guard unique_lock::unique_lock scoped_lock::scoped_lock "
            "shared_lock::shared_lock",
            name)) {
    const std::vector<const Node *> given = arguments(node);
    return !given.empty() && std::ranges::all_of(given, [](const Node *lock) {
      return class_name(clang_getCursorType(lock->cursor)).starts_with("curfew::");
    });
  }
  return (among("curfew_", kWaitsInC, name) && !returns_at_once(node, name)) ||
         among("curfew_process_stop curfew_sink_flush", name) ||
         among("curfew::", kWaitsInCpp, name) || among("curfew::", kLocksInCpp, name);
}

const char *cure_for_blocking(const Node &node) {
  const std::string name = called_name(node);
  for (const Blocking &group : kBlocking) {
    if (among(group.names, name)) {
      return returns_at_once(node, name) ? nullptr : group.cure;
    }
  }
  return nullptr;
}

bool can_be_interrupted(const Node &call) {
  return std::ranges::any_of(kBlocking, [name = called_name(call)](const Blocking &group) {
    return group.interruptible && among(group.names, name);
  });
}

bool opens_interrupting_scope(const Node &opened) { return asks_to_interrupt(opened, 0); }

bool returns_errno(const Node &node) {
  const std::string name = called_name(node);
  // curfew_call and the groups pass on the work's own code.
  return enters_scope(node) || among("curfew_check curfew_token_check curfew_leave", name) ||
         (among("curfew_", kWaitsInC, name) &&
          !among("curfew_", "call parallel nursery_close suspend", name));
}

bool is_bounded_by_scope(const Node &call, const Function &within) {
  const std::string name = called_name(call);
  const std::vector<const Node *> given = arguments(call);
  if (among("read write readv writev recv send recvfrom sendto recvmsg sendmsg accept accept4 "
            "connect",
            name)) {
    return !given.empty() && within.body->find([&](const Node &node) {
      return among("curfew_set_socket_timeouts curfew::set_socket_timeouts", called_name(node)) &&
             node.start().offset < call.start().offset &&
             text_of(*node.children.back()) == text_of(*given.front());
    }) != nullptr;
  }
  return call.find(reads_the_deadline) != nullptr || within.body->find([&](const Node &source) {
    return reads_the_deadline(source) && call.find([&](const Node &use) {
      return use.kind == CXCursor_DeclRefExpr && same(use.target(), stored_in(source));
    }) != nullptr;
  }) != nullptr;
}

Runs how_it_runs_functions(const Node &node) {
  const std::string name = called_name(node);
  if (among("curfew_timer_start curfew_timer_start_with curfew_observe curfew::timer::timer "
            "curfew::observer::observer",
            name)) {
    return Runs::kOnTimerThread;
  }
  if (among("curfew_nursery_start curfew::nursery::start curfew::timeout curfew::timeout_or_throw",
            name)) {
    return Runs::kInScope;
  }
  return among("curfew_call curfew::call curfew::walk_away", name) ? Runs::kUnderPolicy
                                                                   : Runs::kUnknown;
}

} // namespace curfew::lint
