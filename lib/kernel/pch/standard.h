// Precompiled for the library and the shims, which halves the time that each of their files takes.
#include <algorithm>
#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
