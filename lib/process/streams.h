// The pipes that carry a command's input, its captured output and a function's reply.
#pragma once

#include "kernel/fd.h"
#include "kernel/memory.h"
#include "process/launch.h"

#include <array>
#include <poll.h>
#include <string_view>

namespace curfew::process {

class Streams {
public:
  static constexpr size_t kCount = 4; // input, output, errors, reply

  // Makes what the options ask for, and enters it in `launch`. Returns 0 or -errno.
  int open(const curfew_process_opts &options, Launch &launch);

  // Call it once the keeper has its copies.
  void close_commands_ends();

  // Copies the input, for when the caller's bytes won't last. Returns 0 or -ENOMEM.
  int own_input();

  // Makes an fd that is readable when `also` is, or when move() has work. Returns it, or -errno.
  int open_poller(int also);

  // What to wait for. An entry's fd is negative if there is nothing.
  void describe(std::span<pollfd, kCount> fds) const;

  bool captures_output() const { return captures_[0].data || captures_[1].data; }

  // Moves a bounded amount along, without blocking. Returns whether anything moved.
  bool move();

  // Takes what is in the pipes now, whoever still holds them, and hands over all that was kept.
  // Returns 0, -EMSGSIZE, or the error with which input or output was lost.
  int finish(curfew_process_result &result);

  // Closes the fds, as a forked child must.
  void disown(bool becoming_keeper);

private:
  struct Capture {
    kernel::UniqueFd pipe;
    kernel::Box<char> data;
    size_t length = 0;
    size_t capacity = 0;
    uint64_t total = 0;
  };

  int open_input(kernel::UniqueFd &commands_end);
  static int open_capture(Capture &capture, kernel::UniqueFd &commands_end);
  bool is_fatal(long result);
  bool feed();
  size_t make_room(Capture &capture);
  size_t read_some(Capture &capture);
  void close(kernel::UniqueFd &pipe);

  std::array<kernel::UniqueFd, kCount> commands_ends_;
  kernel::UniqueFd input_pipe_;
  kernel::UniqueFd input_reader_; // held so that a write never raises SIGPIPE in the host
  std::string_view input_;
  kernel::Box<char> input_copy_;
  std::array<Capture, 3> captures_;
  size_t cap_ = 0;
  int error_ = 0; // with which input or output was lost
  kernel::UniqueFd poller_;
};

} // namespace curfew::process
