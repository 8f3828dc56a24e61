// Where the report goes. On a terminal the bottom rows can hold a panel that is redrawn in place,
// while events, and the traced command's own output, scroll above it.
#pragma once

#include "table.h"

#include <cstdio>
#include <memory>

namespace curfew::trace {

class Screen {
public:
  // An empty path means standard output. Throws Failure.
  explicit Screen(const std::string &path);
  Screen(const Screen &) = delete;
  ~Screen() { hide_panel(); }

  void print(const Lines &lines);
  // Returns 0, or the errno of the first write that failed.
  int flush();

  bool can_show_panel() const;
  void show_panel(Lines lines);
  void hide_panel();

private:
  void put(const std::string &text);

  std::unique_ptr<FILE, int (*)(FILE *)> owned_{nullptr, std::fclose};
  FILE *file_ = stdout;
  int error_ = 0;
  size_t panel_rows_ = 0;
  size_t terminal_rows_ = 0;
};

} // namespace curfew::trace
