suites += {
  'deadline': files('deadline.c'),
  'duration': files('duration.c'),
}
