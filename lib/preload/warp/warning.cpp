#include "preload/warp/warning.h"

#include "preload/text/text.h"
#include "preload/warp/raw.h"

#include <fcntl.h>
#include <sys/stat.h>
#include <sys/uio.h>

namespace curfew::warp {
namespace {

constexpr uint32_t kMostWarnings = 4;

constinit std::array<char, 160> start_of_line{};
constinit size_t start_size = 0;
constinit uint64_t standard_error = 0;
constinit std::atomic<uint32_t> warnings{0};

uint64_t standard_error_now() {
  struct stat status {};
  const bool known = raw(SYS_fstat, STDERR_FILENO, &status) == 0 ||
                     raw(SYS_newfstatat, STDERR_FILENO, "", &status, AT_EMPTY_PATH) == 0;
  return known ? status.st_ino : 0;
}

} // namespace

void prepare_warnings() {
  text::Writer line(start_of_line);
  line << "curfew warp: warning: '" << text::Shown{program_invocation_short_name} << "' ";
  start_size = line.size();
  standard_error = standard_error_now();
}

void warn(std::string_view what) {
  char end = '\n';
  const iovec parts[] = {{start_of_line.data(), start_size},
                         {const_cast<char *>(what.data()), what.size()},
                         {&end, 1}};
  // A host that closed standard error may since have been given its number for a data file.
  if (warnings < kMostWarnings && standard_error_now() == standard_error) {
    ++warnings;
    raw(SYS_writev, STDERR_FILENO, parts, std::size(parts));
  }
}

} // namespace curfew::warp
