// Included ahead of every file of the shim.
//
// A program that uses musl inherits LD_PRELOAD too, and its loader refuses to run it if a preloaded
// library needs what musl lacks. So those references are weak, and there the shim has no rules.
#pragma once

#pragma weak __chk_fail
#pragma weak __libc_single_threaded
#pragma weak __register_atfork
#pragma weak __res_init
#pragma weak backtrace
#pragma weak dlvsym
#pragma weak pthread_attr_setaffinity_np

// What pthread_atfork calls, from an archive whose reference isn't weak.
extern "C" int __register_atfork(void (*prepare)(), void (*parent)(), void (*child)(),
                                 void *module);
