#include "support/resources.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <unistd.h>

static int first_line(const char *path, char *line, int size) {
  FILE *file = fopen(path, "re");
  if (file == NULL) {
    return 0;
  }
  const int found = fgets(line, size, file) != NULL;
  fclose(file);
  return found;
}

static int count_entries(const char *folder, const char *name_prefix) {
  DIR *directory = opendir(folder);
  if (directory == NULL) {
    abort();
  }
  int count = 0;
  for (const struct dirent *entry; (entry = readdir(directory)) != NULL;) {
    char path[512];
    char name[32];
    snprintf(path, sizeof path, "%s/%s/comm", folder, entry->d_name);
    count += entry->d_name[0] != '.' &&
             (name_prefix == NULL || (first_line(path, name, sizeof name) &&
                                      strncmp(name, name_prefix, strlen(name_prefix)) == 0));
  }
  closedir(directory);
  return count;
}

int count_fds(void) { return count_entries("/proc/self/fd", NULL); }

int count_threads_named(const char *prefix) { return count_entries("/proc/self/task", prefix); }

int64_t resident_bytes(void) {
  /* Where huge pages are always on, the kernel rounds memory up to them by itself as time passes.
   */
  prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
  char line[128];
  if (!first_line("/proc/self/statm", line, sizeof line)) {
    abort();
  }
  return strtol(line + strcspn(line, " "), NULL, 10) * sysconf(_SC_PAGESIZE);
}
