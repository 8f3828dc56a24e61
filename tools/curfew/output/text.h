// Text that is built in memory through stdio.
#pragma once

#include "escape.h"

#include <cstdlib>

namespace curfew::command {

// The status for a failure of the command's own, as opposed to that of what it runs.
inline constexpr int kExitFailure = 125;

// Ends the program if an allocation has failed. The keeper then kills any tree that is running.
template <class T> T *or_exit(T *allocated) {
  if (allocated == nullptr) {
    std::fputs("curfew: out of memory\n", stderr);
    std::_Exit(kExitFailure);
  }
  return allocated;
}

class Text {
public:
  Text() : file_(or_exit(open_memstream(&data_, &size_))) {}
  Text(const Text &) = delete;
  Text &operator=(const Text &) = delete;
  ~Text() {
    std::fclose(file_);
    std::free(data_);
  }

  FILE *file() { return file_; }
  // These hold until the next write.
  std::string_view view() {
    std::fflush(file_);
    return {data_, size_};
  }
  const char *c_str() { return view().data(); }

private:
  char *data_ = nullptr;
  size_t size_ = 0;
  FILE *file_;
};

// A name in quotation marks, for a message.
class Quoted : public Text {
public:
  explicit Quoted(std::string_view name) { put_quoted(file(), name); }
};

} // namespace curfew::command
