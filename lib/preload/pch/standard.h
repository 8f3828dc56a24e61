// Precompiled for the shims, whose files can't be compiled as one. It halves their build time.
#include <algorithm>
#include <array>
#include <atomic>
#include <memory>
#include <optional>
#include <span>
#include <string_view>
#include <utility>
