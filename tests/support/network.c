#include "support/network.h"

#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <unistd.h>

static bool write_file(const char *path, const char *text) {
  const int fd = open(path, O_WRONLY | O_CREAT, 0644);
  return fd >= 0 && write(fd, text, strlen(text)) > 0 && close(fd) == 0;
}

bool bring_up_loopback(void) {
  struct ifreq loopback = {.ifr_name = "lo", .ifr_flags = IFF_UP};
  const int fd = socket(AF_INET, SOCK_DGRAM, 0);
  return ioctl(fd, SIOCSIFFLAGS, &loopback) == 0 && close(fd) == 0;
}

bool isolate_network(void) {
  char users[32];
  char groups[32];
  snprintf(users, sizeof users, "0 %u 1", getuid());
  snprintf(groups, sizeof groups, "0 %u 1", getgid());
  const bool entered =
      unshare(CLONE_NEWNET | CLONE_NEWNS) == 0 ||
      (unshare(CLONE_NEWUSER | CLONE_NEWNET | CLONE_NEWNS) == 0 &&
       write_file("/proc/self/setgroups", "deny") && write_file("/proc/self/uid_map", users) &&
       write_file("/proc/self/gid_map", groups));
  return entered && mount(NULL, "/", NULL, MS_REC | MS_PRIVATE, NULL) == 0 &&
         mount("none", "/etc", "tmpfs", 0, NULL) == 0 &&
         mount("none", "/run", "tmpfs", 0, NULL) == 0 && /* hides nscd */
         write_file("/etc/resolv.conf", "nameserver 127.0.0.1\n") &&
         write_file("/etc/nsswitch.conf", "hosts: dns\npasswd: files\n") &&
         write_file("/etc/passwd", "root:x:0:0::/:/bin/sh\n") && bring_up_loopback();
}
