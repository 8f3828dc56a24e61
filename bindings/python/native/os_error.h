/* Lets a blocked call raise Stopped itself.
 *
 * The library ends the call with an errno, from which CPython makes an OSError by calling that
 * class. `except Exception` would catch it, and a Stopped sent afterwards would land in the
 * clean-up that it set off. The call of the class is the one moment at which the thread, with the
 * GIL, can be given another exception. */
#pragma once

/* From now on, OSError(number, ...) first calls `check`, and fails if that returns -1. Subclasses
 * are untouched. It does nothing if this Python lays out its types in a way that isn't known. */
void watch_os_errors(int (*check)(long number));
