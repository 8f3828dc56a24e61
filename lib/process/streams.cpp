#include "process/streams.h"

#include "process/pipe.h"

#include <algorithm>
#include <cstring>
#include <sys/epoll.h>
#include <sys/ioctl.h>

namespace curfew::process {
namespace {

using kernel::sys;
using kernel::sys_int;

constexpr size_t kFirstCapacity = 4096;
constexpr size_t kReply = 2;

int open_null(kernel::UniqueFd &fd) {
  auto null =
      kernel::adopt_internal(sys_int(SYS_openat, AT_FDCWD, "/dev/null", O_RDWR | O_CLOEXEC));
  fd = std::move(*null);
  return null.error();
}

int stop_blocking(const kernel::UniqueFd &fd) {
  return sys_int(SYS_fcntl, fd.get(), F_SETFL, O_NONBLOCK);
}

} // namespace

int Streams::open(const curfew_process_opts &options, Launch &launch) {
  auto &ends = commands_ends_;
  cap_ = options.cap != 0 ? options.cap : CURFEW_PROCESS_DEFAULT_CAP;
  const curfew_stdio wanted[] = {options.in, options.out, options.err};
  for (size_t stream = 0; stream < 3; ++stream) {
    int error = 0;
    if (stream == STDIN_FILENO && options.input != nullptr) {
      input_ = {static_cast<const char *>(options.input), options.input_length};
      error = open_input(ends[stream]);
    } else if (wanted[stream].mode == CURFEW_STDIO_NULL) {
      error = open_null(ends[stream]);
    } else if (wanted[stream].mode == CURFEW_STDIO_CAPTURE) {
      error = open_capture(captures_[stream - 1], ends[stream]);
    }
    if (error != 0) {
      return error;
    }
    const bool callers = wanted[stream].mode == CURFEW_STDIO_FD;
    launch.stdio.fds[stream] = callers ? wanted[stream].fd : ends[stream].get();
  }
  launch.stdio.merge_errors = options.err.mode == CURFEW_STDIO_MERGE;
  const int error = launch.function != nullptr ? open_capture(captures_[kReply], ends.back()) : 0;
  launch.reply_fd = ends.back().get();
  return error;
}

void Streams::close_commands_ends() {
  for (kernel::UniqueFd &end : commands_ends_) {
    close_fork_safely(end);
  }
}

int Streams::open_input(kernel::UniqueFd &commands_end) {
  auto pipe = open_pipe();
  if (!pipe) {
    return pipe.error();
  }
  auto spare = kernel::adopt_internal(sys_int(SYS_fcntl, pipe->reader.get(), F_DUPFD_CLOEXEC, 0));
  commands_end = std::move(pipe->reader);
  input_reader_ = std::move(*spare);
  input_pipe_ = std::move(pipe->writer);
  const int error = spare ? stop_blocking(input_pipe_) : spare.error();
  if (error == 0) {
    feed();
  }
  return error;
}

int Streams::open_capture(Capture &capture, kernel::UniqueFd &commands_end) {
  auto pipe = open_pipe();
  if (!pipe) {
    return pipe.error();
  }
  commands_end = std::move(pipe->writer);
  capture.pipe = std::move(pipe->reader);
  capture.data.reset(static_cast<char *>(std::malloc(1)));
  return capture.data ? stop_blocking(capture.pipe) : -ENOMEM;
}

int Streams::own_input() {
  if (input_.empty()) {
    return 0;
  }
  input_copy_.reset(static_cast<char *>(std::malloc(input_.size())));
  if (!input_copy_) {
    return -ENOMEM;
  }
  std::memcpy(input_copy_.get(), input_.data(), input_.size());
  input_ = {input_copy_.get(), input_.size()};
  return 0;
}

int Streams::open_poller(int also) {
  pollfd fds[kCount + 1] = {{.fd = also, .events = POLLIN, .revents = 0}};
  describe(std::span(fds).subspan<1>());
  if (std::all_of(fds + 1, std::end(fds), [](const pollfd &one) { return one.fd < 0; })) {
    return also;
  }
  auto poller = kernel::adopt_internal(sys_int(SYS_epoll_create1, EPOLL_CLOEXEC));
  int error = poller.error();
  for (const pollfd &one : fds) {
    epoll_event event{.events = static_cast<uint32_t>(one.events == POLLIN ? EPOLLIN : EPOLLOUT),
                      .data = {}};
    if (error == 0 && one.fd >= 0) {
      error = sys_int(SYS_epoll_ctl, poller->get(), EPOLL_CTL_ADD, one.fd, &event);
    }
  }
  poller_ = std::move(*poller);
  return error != 0 ? error : poller_.get();
}

void Streams::describe(std::span<pollfd, kCount> fds) const {
  fds[0] = {.fd = input_pipe_.get(), .events = POLLOUT, .revents = 0};
  for (size_t index = 0; index < captures_.size(); ++index) {
    fds[index + 1] = {.fd = captures_[index].pipe.get(), .events = POLLIN, .revents = 0};
  }
}

bool Streams::move() {
  bool moved = input_pipe_ && feed();
  for (Capture &capture : captures_) {
    moved |= capture.pipe && read_some(capture) != 0;
  }
  return moved;
}

// Takes note of a failure that costs bytes, so that the caller hears of it.
bool Streams::is_fatal(long result) {
  const bool fatal = result < 0 && result != -EAGAIN;
  error_ = fatal ? static_cast<int>(result) : error_;
  return fatal;
}

bool Streams::feed() {
  const long written = sys(SYS_write, input_pipe_.get(), input_.data(), input_.size());
  input_.remove_prefix(static_cast<size_t>(std::max(written, 0L)));
  if (input_.empty() || is_fatal(written)) {
    close(input_pipe_);
  }
  return written > 0;
}

// Once a byte has been dropped, no later one is kept.
size_t Streams::make_room(Capture &capture) {
  if (capture.total != capture.length) {
    return 0;
  }
  if (capture.length == capture.capacity && capture.capacity < cap_) {
    const size_t capacity = std::min(cap_, std::max(kFirstCapacity, 2 * capture.capacity));
    char *old = capture.data.release();
    auto *grown = static_cast<char *>(std::realloc(old, capacity + 1));
    capture.data.reset(grown != nullptr ? grown : old);
    capture.capacity = grown != nullptr ? capacity : capture.capacity;
  }
  return capture.capacity - capture.length;
}

size_t Streams::read_some(Capture &capture) {
  char dropped[16384];
  const size_t room = make_room(capture);
  const long size =
      room != 0 ? sys(SYS_read, capture.pipe.get(), capture.data.get() + capture.length, room)
                : sys(SYS_read, capture.pipe.get(), dropped, sizeof dropped);
  if (size <= 0) {
    if (size == 0 || is_fatal(size)) {
      close(capture.pipe);
    }
    return 0;
  }
  const auto count = static_cast<size_t>(size);
  capture.length += room != 0 ? count : 0;
  capture.total += count;
  error_ = room == 0 && capture.length < cap_ ? -ENOMEM : error_;
  return count;
}

// A copy of the fd in some other child would keep it in the poller.
void Streams::close(kernel::UniqueFd &pipe) {
  if (poller_) {
    sys(SYS_epoll_ctl, poller_.get(), EPOLL_CTL_DEL, pipe.get(), nullptr);
  }
  close_fork_safely(pipe);
}

int Streams::finish(curfew_process_result &result) {
  curfew_process_bytes *const places[] = {&result.out, &result.err, &result.reply};
  for (size_t index = 0; index < captures_.size(); ++index) {
    Capture &capture = captures_[index];
    int waiting = 0;
    if (capture.pipe) {
      error_ = std::min(error_, sys_int(SYS_ioctl, capture.pipe.get(), FIONREAD, &waiting));
    }
    const uint64_t end = capture.total + static_cast<unsigned>(waiting);
    while (capture.total < end && read_some(capture) != 0) {
    }
    if (capture.data) {
      capture.data.get()[capture.length] = '\0';
    }
    *places[index] = {capture.data.release(), capture.length, capture.total};
    result.flags |= capture.total > capture.length ? uint32_t{CURFEW_PROCESS_TRUNCATED} : 0;
  }
  if (error_ != 0) {
    return error_;
  }
  return result.reply.total > result.reply.length ? -EMSGSIZE : 0;
}

void Streams::disown(bool becoming_keeper) {
  for (size_t index = 0; !becoming_keeper && index < kCount; ++index) {
    commands_ends_[index].reset();
  }
  poller_.reset();
  input_pipe_.reset();
  input_reader_.reset();
  for (Capture &capture : captures_) {
    capture.pipe.reset();
  }
}

} // namespace curfew::process
