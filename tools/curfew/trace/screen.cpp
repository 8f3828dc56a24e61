#include "screen.h"

#include "failure.h"

#include <sys/ioctl.h>
#include <unistd.h>
#include <utility>

namespace curfew::trace {
namespace {

const std::string kControl = "\033[";
const std::string kSaveCursor = "\0337";
const std::string kRestoreCursor = "\0338";

size_t rows_of(FILE *terminal) {
  winsize size{};
  return ioctl(fileno(terminal), TIOCGWINSZ, &size) == 0 ? size.ws_row : 0;
}

} // namespace

Screen::Screen(const std::string &path) {
  if (!path.empty()) {
    owned_.reset(std::fopen(path.c_str(), "we"));
    file_ = owned_.get();
  }
  if (file_ == nullptr) {
    throw Failure("can't write " + shown(path), errno);
  }
}

void Screen::put(const std::string &text) {
  if (std::fputs(text.c_str(), file_) == EOF && error_ == 0) {
    error_ = errno;
  }
}

// A line at a time, so that the command's output can't land in the middle of one.
void Screen::print(const Lines &lines) {
  for (const std::string &line : lines) {
    put(line + '\n');
    flush();
  }
}

int Screen::flush() {
  if (std::fflush(file_) == EOF && error_ == 0) {
    error_ = errno;
  }
  return error_;
}

bool Screen::can_show_panel() const {
  const char *type = std::getenv("TERM");
  return type != nullptr && std::string_view(type) != "dumb" && rows_of(file_) >= 8 &&
         tcgetpgrp(fileno(file_)) == getpgrp();
}

void Screen::show_panel(Lines lines) {
  const size_t rows = rows_of(file_);
  lines.insert(lines.begin(), "");
  if (const size_t most = std::max<size_t>(rows / 2, 2); lines.size() > most) {
    lines[most - 1] = "... and " + std::to_string(lines.size() - most + 1) + " more, shown at exit";
    lines.resize(most);
  }
  std::string text;
  if (lines.size() != panel_rows_ || rows != terminal_rows_) {
    hide_panel();
    // Scrolls up to make room, without leaving the column, and confines scrolling to the rest.
    for (size_t row = 0; row < lines.size(); ++row) {
      text += "\033D";
    }
    text += kControl + std::to_string(lines.size()) + "A" + kSaveCursor + kControl + "1;" +
            std::to_string(rows - lines.size()) + "r" + kRestoreCursor;
    panel_rows_ = lines.size();
    terminal_rows_ = rows;
  }
  text += kSaveCursor + kControl + "?7l"; // long lines are cut, not wrapped
  for (size_t row = 0; row < lines.size(); ++row) {
    text += kControl + std::to_string(rows - lines.size() + row + 1) + "H";
    text += kControl + "2K" + lines[row];
  }
  put(text + kControl + "?7h" + kRestoreCursor);
  flush();
}

void Screen::hide_panel() {
  if (std::exchange(panel_rows_, 0) != 0) {
    put(kSaveCursor + kControl + "r" + kRestoreCursor + kControl + "J");
    flush();
  }
}

} // namespace curfew::trace
