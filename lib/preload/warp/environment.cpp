#include "preload/warp/environment.h"

#include "preload/text/slices.h"
#include "preload/text/text.h"
#include "preload/warp/shim.h"

#include <cstdlib>
#include <dlfcn.h>

namespace curfew::warp {
namespace {

constexpr std::string_view kPreload = "LD_PRELOAD=";
constexpr std::string_view kAddress = "CURFEW_WARP=";
constexpr std::string_view kBackend = "CURFEW_BACKEND=";
constexpr size_t kMostAdded = 3;

constinit char backend_entry[] = "CURFEW_BACKEND=timerfd";
constinit std::array<char, 128> address_entry{};
constinit std::string_view shim_path;

struct Survey {
  explicit Survey(char *const *given) {
    for (; given != nullptr && given[count] != nullptr; ++count) {
      const std::string_view entry = given[count];
      if (text::starts_with(entry, kPreload)) {
        preloaded = text::after(entry, kPreload.size());
      }
      has_address |= text::starts_with(entry, kAddress);
      has_backend |= text::starts_with(entry, kBackend);
      opts_out |= entry == kAddress;
    }
    const std::string_view file = text::after(shim_path, shim_path.rfind('/') + 1);
    has_shim = preloaded.find(file) != std::string_view::npos;
  }

  size_t list_size() const { return (count + kMostAdded + 1) * sizeof(char *); }
  size_t preload_size() const { return kPreload.size() + preloaded.size() + shim_path.size() + 2; }

  size_t count = 0;
  std::string_view preloaded;
  bool has_shim = false;
  bool has_address = false;
  bool has_backend = false;
  bool opts_out = false;
};

} // namespace

void remember_environment() {
  const char *address = std::getenv(kRegionVariable);
  Dl_info self{};
  if (address != nullptr && dladdr(&shim_path, &self) != 0) {
    text::Writer(address_entry) << kAddress << address;
    shim_path = self.dli_fname;
  }
}

size_t room_to_complete(char *const *given) {
  if (shim_path.empty() || region().ended) {
    return 0;
  }
  const Survey found(given);
  const bool fine = found.opts_out || (found.has_shim && found.has_address && found.has_backend);
  return fine ? 0 : found.list_size() + found.preload_size();
}

char *const *complete_environment(char *const *given, void *room) {
  const Survey found(given);
  auto **list = static_cast<char **>(room);
  char **end = std::copy_if(given, given + found.count, list, [&](const char *entry) {
    return found.has_shim || !text::starts_with(entry, kPreload);
  });
  if (!found.has_shim) {
    char *entry = static_cast<char *>(room) + found.list_size();
    text::Writer({entry, found.preload_size()})
        << kPreload << found.preloaded << (found.preloaded.empty() ? "" : ":") << shim_path;
    *end++ = entry;
  }
  if (!found.has_address) {
    *end++ = address_entry.data();
  }
  if (!found.has_backend) {
    *end++ = backend_entry;
  }
  *end = nullptr;
  return list;
}

} // namespace curfew::warp
