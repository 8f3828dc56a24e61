/* A limit on one libpq query:
 *
 *     cc postgres.c -o postgres $(pkg-config --cflags --libs libcurfew-ambient libpq)
 *     ./postgres 'host=localhost dbname=postgres' */
#include <curfew/curfew.h>
#include <libpq-fe.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv) {
  PGconn *connection = PQconnectdb(argc > 1 ? argv[1] : "");
  if (PQstatus(connection) != CONNECTION_OK) {
    fprintf(stderr, "%s", PQerrorMessage(connection));
    PQfinish(connection);
    return 1;
  }

  const curfew_token scope = curfew_enter(CURFEW_MS(200), NULL);
  PGresult *result = PQexec(connection, "select pg_sleep(60)");
  const int verdict = curfew_leave(scope, NULL);

  printf("libpq: %sscope: %s\n", PQerrorMessage(connection), strerror(-verdict));
  PQclear(result);
  PQfinish(connection); /* its answer is still owed, so the connection can't be used again */
  return 0;
}
