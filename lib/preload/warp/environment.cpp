#include "preload/warp/environment.h"

#include "preload/text/slices.h"
#include "preload/text/text.h"
#include "preload/warp/shim.h"

#include <cstdlib>
#include <dlfcn.h>

namespace curfew::warp {
namespace {

constexpr std::string_view kAddress = "CURFEW_WARP=";
constexpr std::string_view kBackend = "CURFEW_BACKEND=";
constexpr size_t kMostAdded = 4;

constinit char backend_entry[] = "CURFEW_BACKEND=timerfd";
constinit std::array<char, 128> address_entry{};
constinit std::string_view shim_path;

// One of the loader's lists, which gains `item` unless it mentions `sign`.
struct List {
  bool is_in(std::string_view entry) const { return text::starts_with(entry, prefix); }
  bool lacks_item() const { return !item.empty() && given.find(sign) == std::string_view::npos; }
  size_t size() const { return prefix.size() + given.size() + item.size() + 2; }

  std::string_view prefix;
  std::string_view item;
  std::string_view sign;
  std::string_view given{};
};

std::array<List, 2> needed_lists() {
  const std::string_view file = text::after(shim_path, shim_path.rfind('/') + 1);
  const std::string_view folder = text::first(shim_path, shim_path.rfind('/'));
  // LD_PRELOAD can't hold a space, but the search path can.
  const bool spaced = text::contains(shim_path, ' ');
  return {List{"LD_PRELOAD=", spaced ? file : shim_path, file},
          List{"LD_LIBRARY_PATH=", spaced ? folder : "", folder}};
}

struct Survey {
  explicit Survey(char *const *given) {
    for (; given != nullptr && given[count] != nullptr; ++count) {
      const std::string_view entry = given[count];
      for (List &list : lists) {
        list.given = list.is_in(entry) ? text::after(entry, list.prefix.size()) : list.given;
      }
      has_address |= text::starts_with(entry, kAddress);
      has_backend |= text::starts_with(entry, kBackend);
      opts_out |= entry == kAddress;
    }
  }

  bool is_fine() const {
    return opts_out ||
           (has_address && has_backend && !lists[0].lacks_item() && !lists[1].lacks_item());
  }
  size_t pointers_size() const { return (count + kMostAdded + 1) * sizeof(char *); }

  size_t count = 0;
  std::array<List, 2> lists = needed_lists();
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

bool opts_out(char *const *given) { return Survey(given).opts_out; }

size_t room_to_complete(char *const *given) {
  if (shim_path.empty() || region().ended) {
    return 0;
  }
  const Survey found(given);
  return found.is_fine() ? 0
                         : found.pointers_size() + found.lists[0].size() + found.lists[1].size();
}

char *const *complete_environment(char *const *given, void *room) {
  const Survey found(given);
  auto **entries = static_cast<char **>(room);
  char **end = std::copy_n(given, found.count, entries);
  char *spare = static_cast<char *>(room) + found.pointers_size();
  for (const List &list : found.lists) {
    if (list.lacks_item()) {
      end = std::remove_if(entries, end, [&](const char *entry) { return list.is_in(entry); });
      text::Writer({spare, list.size()})
          << list.prefix << list.given << (list.given.empty() ? "" : ":") << list.item;
      *end++ = spare;
      spare += list.size();
    }
  }
  if (!found.has_address) {
    *end++ = address_entry.data();
  }
  if (!found.has_backend) {
    *end++ = backend_entry;
  }
  *end = nullptr;
  return entries;
}

} // namespace curfew::warp
