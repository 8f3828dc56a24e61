// Precompiled headers. libclang can read only its own, so the header itself is included instead.
#pragma once

#include "commands.h"

#include <map>

namespace curfew::lint {

// The header, or the source that includes it, by the precompiled file that is made from it.
using Precompiled = std::map<std::filesystem::path, std::filesystem::path>;

// Returns whether the command, with its "-o", makes such a file. If so, it is added.
bool note_precompiled(const Command &command, Precompiled &known);

void use_headers_themselves(Command &command, const Precompiled &known);

} // namespace curfew::lint
