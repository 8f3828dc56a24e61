// Child processes that obey the calling thread's scope. <curfew/process.h> has the rules.
#ifndef CURFEW_CPP_PROCESS_HPP
#define CURFEW_CPP_PROCESS_HPP

#include <curfew/cpp/callback.hpp>
#include <curfew/cpp/io.hpp>
#include <curfew/process.h>

#include <memory>
#include <optional>
#include <string>
#include <string_view>
#include <utility>
#include <vector>

namespace curfew {
inline namespace v1 {

// Where a standard stream of the command leads.
namespace stdio {
inline constexpr curfew_stdio inherit{CURFEW_STDIO_INHERIT, 0};
inline constexpr curfew_stdio null{CURFEW_STDIO_NULL, 0};
inline constexpr curfew_stdio capture{CURFEW_STDIO_CAPTURE, 0};
inline constexpr curfew_stdio merge{CURFEW_STDIO_MERGE, 0};
constexpr curfew_stdio fd(int number) noexcept { return {CURFEW_STDIO_FD, number}; }
} // namespace stdio

// curfew_process_opts describes the fields and their defaults.
struct process_options {
  const char *name = nullptr;
  std::optional<std::vector<std::string>> env{};
  std::string directory{};
  curfew_stdio in = stdio::inherit;
  curfew_stdio out = stdio::inherit;
  curfew_stdio err = stdio::inherit;
  std::optional<std::string> input{};
  std::size_t cap = 0;
  interval grace{};
  int signal = 0;
  std::uint32_t flags = 0; // CURFEW_PROCESS_REAP, ...
};

// How a command ended, and what it wrote. The views last as long as this, or any copy of it, does.
class process_result {
public:
  process_result()
      : raw_(new curfew_process_result(detail::sized<curfew_process_result>()),
             [](curfew_process_result *raw) {
               curfew_process_result_free(raw);
               delete raw;
             }) {}

  bool success() const noexcept {
    return raw_->status == CURFEW_PROCESS_EXITED && exit_code() == 0;
  }
  int exit_code() const noexcept { return raw_->exit_code; } // -1 unless it exited
  int signal() const noexcept { return raw_->signal; }
  duration elapsed() const noexcept { return duration(raw_->elapsed); }
  duration user_time() const noexcept { return duration(raw_->user_time); } // of the whole tree
  duration system_time() const noexcept { return duration(raw_->system_time); }
  std::uint64_t peak_memory() const noexcept { return raw_->peak_memory; }
  bool truncated() const noexcept { return (raw_->flags & CURFEW_PROCESS_TRUNCATED) != 0; }
  std::string_view out() const noexcept { return {raw_->out.data, raw_->out.length}; }
  std::string_view err() const noexcept { return {raw_->err.data, raw_->err.length}; }
  std::string_view reply() const noexcept { return {raw_->reply.data, raw_->reply.length}; }
  curfew_process_result *native_handle() const noexcept { return raw_.get(); }

private:
  std::shared_ptr<curfew_process_result> raw_;
};

namespace detail {

// The C form of a command, which points into its arguments.
class command {
public:
  command(const std::vector<std::string> &argv, const process_options &options)
      : valid_(!has_nul(options.directory)), argv_(list(argv)) {
    if (options.env) {
      env_ = list(*options.env);
      raw_.env = env_.data();
    }
    if (options.input) {
      raw_.input = options.input->data();
      raw_.input_length = options.input->size();
    }
    raw_.name = options.name;
    raw_.directory = options.directory.empty() ? nullptr : options.directory.c_str();
    raw_.in = options.in;
    raw_.out = options.out;
    raw_.err = options.err;
    raw_.cap = options.cap;
    raw_.grace = options.grace.ns();
    raw_.signal = options.signal;
    raw_.flags = options.flags;
  }

  // C would cut a string at its first NUL, and run something other than what was asked for.
  error problem() const noexcept {
    return error(valid_ ? 0 : EINVAL, "a command holds a NUL byte");
  }
  const char *const *argv() const noexcept { return argv_.data(); }
  const curfew_process_opts *options() const noexcept { return &raw_; }

private:
  std::vector<const char *> list(const std::vector<std::string> &strings) {
    std::vector<const char *> pointers;
    pointers.reserve(strings.size() + 1);
    for (const std::string &text : strings) {
      valid_ = valid_ && !has_nul(text);
      pointers.push_back(text.c_str());
    }
    pointers.push_back(nullptr);
    return pointers;
  }

  bool valid_;
  std::vector<const char *> argv_;
  std::vector<const char *> env_;
  curfew_process_opts raw_ = sized<curfew_process_opts>();
};

template <class Finish> result<process_result> collect(Finish finish) {
  process_result ended;
  const int code = finish(ended.native_handle());
  const char *const failed_call = ended.native_handle()->failed_call;
  return {error_of(code, failed_call != nullptr ? failed_call : "process"), std::move(ended)};
}

} // namespace detail

// Runs a program and waits. Ok if it ended by itself, whatever its exit code. After a stop the
// whole tree is gone, and partial() has the output so far.
inline result<process_result> run(const std::vector<std::string> &argv,
                                  const process_options &options = {}) {
  const detail::command command(argv, options);
  if (command.problem()) {
    return command.problem();
  }
  return detail::collect([&](curfew_process_result *out) {
    return curfew_process_run(command.argv(), command.options(), out);
  });
}

// The same for fn(reply_fd), in a forked child. It returns the exit code; an exception gives 255.
template <class Fn>
result<process_result> run_function(Fn fn, const process_options &options = {}) {
  const detail::command command({}, options);
  if (command.problem()) {
    return command.problem();
  }
  const curfew_process_fn in_child = [](void *arg, int reply_fd) noexcept {
    int exit_code = 255;
    detail::contain("forked function", [&] { exit_code = (*static_cast<Fn *>(arg))(reply_fd); });
    return exit_code;
  };
  return detail::collect([&](curfew_process_result *out) {
    return curfew_process_call(in_child, &fn, command.options(), out);
  });
}

// A running tree. The destructor ends it, unless it has been waited for.
class process {
public:
  static result<process> start(const std::vector<std::string> &argv,
                               const process_options &options = {}) {
    const detail::command command(argv, options);
    if (command.problem()) {
      return command.problem();
    }
    const curfew_process handle = curfew_process_start(command.argv(), command.options());
    if (handle < 0) {
      return detail::error_of(handle, "process");
    }
    return process(handle);
  }

  process(process &&other) noexcept : handle_(std::exchange(other.handle_, 0)) {}
  process &operator=(process &&other) noexcept {
    const process old(std::exchange(handle_, std::exchange(other.handle_, 0)));
    return *this;
  }
  ~process() {
    if (handle_ != 0) {
      curfew_process_stop(handle_, nullptr);
    }
  }

  result<process_result> wait() { return finish(curfew_process_wait); }
  // EAGAIN while it runs.
  result<process_result> try_wait() { return finish(curfew_process_try_wait); }
  // Ends the tree now. As that was asked for, the result is ok, and tells how the command ended.
  result<process_result> stop() {
    return finish([](curfew_process handle, curfew_process_result *out) {
      const int code = curfew_process_stop(handle, out);
      return code == -ECANCELED ? 0 : code;
    });
  }

  // False if nothing is left to signal. `flags` takes CURFEW_SIGNAL_TREE.
  bool signal(int number, std::uint32_t flags = 0) const {
    const int code = curfew_process_signal(handle_, number, flags);
    return code != -ESRCH && code != -ESTALE && detail::require(code, "signal") == 0;
  }
  int pid() const { return detail::require(curfew_process_pid(handle_), "pid"); }
  // Readable when try_wait has work.
  int fd() const { return detail::require(curfew_process_fd(handle_), "fd"); }
  curfew_process native_handle() const noexcept { return handle_; }

private:
  explicit process(curfew_process handle) noexcept : handle_(handle) {}

  result<process_result> finish(int (*how)(curfew_process, curfew_process_result *)) {
    return detail::collect([&](curfew_process_result *out) { return how(handle_, out); });
  }

  curfew_process handle_;
};

// The deadline that the parent left in CURFEW_DEADLINE, or never.
inline deadline inherited_deadline() {
  curfew_deadline at{};
  detail::require(curfew_inherited_deadline(&at), "CURFEW_DEADLINE");
  return detail::from_c(at);
}

} // namespace v1
} // namespace curfew

#endif
