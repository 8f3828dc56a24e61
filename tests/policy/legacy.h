#pragma once

void legacy_loop(volatile unsigned long *turns, unsigned long count);
void legacy_loop_around(void (*step)(void));
