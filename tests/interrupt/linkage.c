/* An interrupting scope needs nothing but the library: linked statically, or loaded at run time. */
#include <curfew/curfew.h>
#include <dlfcn.h>
#include <unistd.h>

int main(int argc, char **argv) {
#ifdef WITH_DLOPEN
  void *library = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
  __typeof__(curfew_enter) *enter = dlsym(library, "curfew_enter");
  __typeof__(curfew_leave) *leave = dlsym(library, "curfew_leave");
#else
  (void)argc;
  (void)argv;
  __typeof__(curfew_enter) *enter = curfew_enter;
  __typeof__(curfew_leave) *leave = curfew_leave;
#endif
  int ends[2];
  alarm(20);
  const curfew_token scope =
      enter(CURFEW_MS(20), CURFEW_OPTS(curfew_scope_opts, .flags = CURFEW_SCOPE_INTERRUPT));
  const int read_ended = pipe(ends) == 0 && read(ends[0], &(char){0}, 1) < 0 && errno == ETIMEDOUT;
  const int poll_ended = poll(NULL, 0, -1) < 0 && errno == ETIMEDOUT;
  return !(read_ended && poll_ended && leave(scope, NULL) == -ETIMEDOUT);
}
