/* Loads the library with dlopen, and unloads it while a thread and a timer are still using it. */
#include <curfew/curfew.h>
#include <dlfcn.h>
#include <pthread.h>
#include <semaphore.h>

#define FIND(name) ((__typeof__(&(name)))dlsym(library, #name))

static void *library;
static sem_t entered;
static sem_t fired;

static void *end_after_the_unload(void *verdict) {
  FIND(curfew_enter)(0, NULL);
  *(int *)verdict = FIND(curfew_check)();
  sem_post(&entered);
  sem_wait(&fired);
  return NULL;
}

static void post(void *semaphore) { sem_post(semaphore); }

int main(void) {
  library = dlopen("libcurfew.so.0", RTLD_NOW);
  int verdict = 0;
  pthread_t thread;
  if (library == NULL || sem_init(&entered, 0, 0) != 0 || sem_init(&fired, 0, 0) != 0 ||
      pthread_create(&thread, NULL, end_after_the_unload, &verdict) != 0) {
    return 1;
  }
  sem_wait(&entered);
  FIND(curfew_timer_start)(NULL, FIND(curfew_in)(20000000), post, &fired);
  dlclose(library);
  pthread_join(thread, NULL);
  return verdict == -ETIMEDOUT ? 0 : 1;
}
