// Takes the place of spinning: a pause lasts until the word that is spun on has been written.
#pragma once

namespace model {
void await_write();
}

namespace curfew::kernel {

struct Backoff {
  void pause() { model::await_write(); }
};

} // namespace curfew::kernel
