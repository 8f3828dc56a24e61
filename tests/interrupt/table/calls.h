/* Calls of real libraries that block for a long time. Each runs in a process of its own. */
#pragma once

#ifdef __cplusplus
extern "C" {
#endif

/* A server that takes connections and says nothing; one that a connect to hangs; a name that the
 * resolver never answers for. Standard input is a pipe that stays empty. */
#define HOST "127.0.0.1"
#define MUTE 7001
#define FULL 7002
#define STALLED_NAME "stalled.test"

#define TEXT_OF(number) #number
#define PORT_TEXT(number) TEXT_OF(number)
#define MUTE_AT HOST ":" PORT_TEXT(MUTE)
#define FULL_AT HOST ":" PORT_TEXT(FULL)

struct call {
  const char *library;
  const char *name;
  void (*run)(void);
};

/* Each list ends with an empty entry. */
extern const struct call client_calls[];
extern const struct call ev_calls[];
extern const struct call loop_calls[];
extern const struct call standard_calls[];

/* A call's function makes this once it has set everything up. It opens the scope. */
void begin(void);
/* A socket that is connected to the mute server. */
int connect_to_mute(void);

#ifdef __cplusplus
}
#endif
