/* Libraries whose calls wait for a server or a lock. */
#include "calls.h"

#include <curl/curl.h>
#include <hiredis.h>
#include <ldap.h>
#include <libpq-fe.h>
#include <libssh2.h>
#include <mysql.h>
#include <netinet/in.h>
#include <openssl/http.h>
#include <openssl/ssl.h>
#include <pthread.h>
#include <sqlite3.h>
#include <stdlib.h>
#include <unistd.h>
#include <zmq.h>

static void fetch(const char *url) {
  CURL *transfer = curl_easy_init();
  curl_easy_setopt(transfer, CURLOPT_URL, url);
  curl_easy_setopt(transfer, CURLOPT_PROXY, "");
  curl_easy_setopt(transfer, CURLOPT_SSL_VERIFYPEER, 0L); /* there are no certificates here */
  begin();
  curl_easy_perform(transfer);
  curl_easy_cleanup(transfer);
}

static void curl_connecting(void) { fetch("http://" FULL_AT); }
static void curl_reply(void) { fetch("http://" MUTE_AT); }
static void curl_handshake(void) { fetch("https://" MUTE_AT); }
static void curl_ftp(void) { fetch("ftp://" MUTE_AT); }
static void curl_name(void) { fetch("http://" STALLED_NAME); }

static void bio_connect(const char *to) {
  BIO *bio = BIO_new_connect(to);
  begin();
  BIO_do_connect(bio);
}

static void bio_connecting(void) { bio_connect(FULL_AT); }
static void bio_name(void) { bio_connect(STALLED_NAME ":443"); }

static void bio_accepting(void) {
  BIO *bio = BIO_new_accept(HOST ":7003");
  BIO_do_accept(bio);
  begin();
  BIO_do_accept(bio);
}

static void shake_hands(int (*side)(SSL *)) {
  SSL *session = SSL_new(SSL_CTX_new(TLS_method()));
  SSL_set_fd(session, connect_to_mute());
  begin();
  side(session);
}

static void tls_client(void) { shake_hands(SSL_connect); }
static void tls_server(void) { shake_hands(SSL_accept); }

static void openssl_http(void) {
  begin();
  OSSL_HTTP_get("http://" MUTE_AT "/", "", NULL, NULL, NULL, NULL, NULL, 0, NULL, NULL, 0, 0, 0);
}

static void log_in_to_postgres(const char *terms) {
  begin();
  PQfinish(PQconnectdb(terms));
}

static void pq_connecting(void) { log_in_to_postgres("postgresql://me@" FULL_AT); }
static void pq_login(void) { log_in_to_postgres("postgresql://me@" MUTE_AT); }
static void pq_name(void) { log_in_to_postgres("postgresql://me@" STALLED_NAME); }

/* "Authenticated", "ready for a query", and then nothing. */
static void *let_in(void *listener) {
  static const char welcome[] = "R\0\0\0\x08\0\0\0\0Z\0\0\0\x05I";
  const int fd = accept(*(int *)listener, NULL, NULL);
  if (read(fd, (char[512]){0}, 512) <= 0 || write(fd, welcome, sizeof welcome - 1) <= 0) {
    abort();
  }
  return NULL;
}

static void pq_query(void) {
  const struct sockaddr_in address = {AF_INET, htons(7003), {htonl(INADDR_LOOPBACK)}, {0}};
  int listener = socket(AF_INET, SOCK_STREAM, 0);
  pthread_t server;
  if (bind(listener, (const struct sockaddr *)&address, sizeof address) != 0 ||
      listen(listener, 1) != 0 || pthread_create(&server, NULL, let_in, &listener) != 0) {
    abort();
  }
  PGconn *connection =
      PQconnectdb("postgresql://me@" HOST ":7003?sslmode=disable&gssencmode=disable");
  begin();
  PQexec(connection, "select 1");
}

static void log_in_to_mariadb(const char *host, unsigned port) {
  MYSQL *connection = mysql_init(NULL);
  begin();
  mysql_real_connect(connection, host, "me", "", NULL, port, NULL, 0);
}

static void maria_connecting(void) { log_in_to_mariadb(HOST, FULL); }
static void maria_greeting(void) { log_in_to_mariadb(HOST, MUTE); }
static void maria_name(void) { log_in_to_mariadb(STALLED_NAME, MUTE); }

static void redis_connecting(void) {
  begin();
  redisConnectWithTimeout(HOST, FULL, (struct timeval){60, 0});
}

static void redis_name(void) {
  begin();
  redisConnect(STALLED_NAME, MUTE);
}

static void redis_command(void) {
  redisContext *connection = redisConnect(HOST, MUTE);
  begin();
  redisCommand(connection, "PING");
}

static void ssh_handshake(void) {
  libssh2_init(0);
  LIBSSH2_SESSION *session = libssh2_session_init();
  const int fd = connect_to_mute();
  begin();
  libssh2_session_handshake(session, fd);
}

static LDAP *directory_at(const char *url) {
  LDAP *directory = NULL;
  ldap_initialize(&directory, url);
  ldap_set_option(directory, LDAP_OPT_PROTOCOL_VERSION, &(int){LDAP_VERSION3});
  begin();
  return directory;
}

static void bind_to(const char *url) {
  ldap_sasl_bind_s(directory_at(url), "", LDAP_SASL_SIMPLE, &(struct berval){0}, NULL, NULL, NULL);
}

static void directory_connecting(void) { bind_to("ldap://" FULL_AT); }
static void directory_binding(void) { bind_to("ldap://" MUTE_AT); }

static void directory_search(void) {
  LDAPMessage *found = NULL;
  ldap_search_ext_s(directory_at("ldap://" MUTE_AT), "", LDAP_SCOPE_BASE, NULL, NULL, 0, NULL, NULL,
                    NULL, 0, &found);
}

static void query_locked(const char *lock, const char *query) {
  sqlite3 *holder = NULL;
  sqlite3 *waiter = NULL;
  sqlite3_open("/run/locked.db", &holder);
  sqlite3_open("/run/locked.db", &waiter);
  sqlite3_exec(holder, lock, NULL, NULL, NULL);
  sqlite3_busy_timeout(waiter, 60000);
  begin();
  sqlite3_exec(waiter, query, NULL, NULL, NULL);
}

static void sqlite_reading(void) {
  query_locked("create table t(x); begin exclusive", "select * from t");
}

static void sqlite_writing(void) {
  query_locked("pragma journal_mode=wal; create table t(x); begin immediate", "begin immediate");
}

static void *lonely_socket(int type) {
  void *socket = zmq_socket(zmq_ctx_new(), type);
  zmq_bind(socket, "tcp://" HOST ":7003");
  begin();
  return socket;
}

static void zmq_receiving(void) { zmq_recv(lonely_socket(ZMQ_PULL), (char[8]){0}, 8, 0); }
static void zmq_sending(void) { zmq_send(lonely_socket(ZMQ_PUSH), "x", 1, 0); }

static void zmq_polling(void) {
  zmq_poll(&(zmq_pollitem_t){.socket = lonely_socket(ZMQ_PULL), .events = ZMQ_POLLIN}, 1, -1);
}

const struct call client_calls[] = {
    {"libcurl", "`curl_easy_perform`, connecting", curl_connecting},
    {"libcurl", "the same, waiting for a reply", curl_reply},
    {"libcurl", "the same, in a TLS handshake", curl_handshake},
    {"libcurl", "the same, waiting for FTP's greeting", curl_ftp},
    {"libcurl", "the same, looking up a name", curl_name},
    {"OpenSSL", "`BIO_do_connect`", bio_connecting},
    {"OpenSSL", "the same, looking up a name", bio_name},
    {"OpenSSL", "`BIO_do_accept`", bio_accepting},
    {"OpenSSL", "`SSL_connect`", tls_client},
    {"OpenSSL", "`SSL_accept`", tls_server},
    {"OpenSSL", "`OSSL_HTTP_get`", openssl_http},
    {"libpq", "`PQconnectdb`, connecting", pq_connecting},
    {"libpq", "the same, logging in", pq_login},
    {"libpq", "the same, looking up a name", pq_name},
    {"libpq", "`PQexec`", pq_query},
    {"MariaDB", "`mysql_real_connect`, connecting", maria_connecting},
    {"MariaDB", "the same, waiting for the greeting", maria_greeting},
    {"MariaDB", "the same, looking up a name", maria_name},
    {"hiredis", "`redisConnectWithTimeout`", redis_connecting},
    {"hiredis", "`redisConnect`, looking up a name", redis_name},
    {"hiredis", "`redisCommand`", redis_command},
    {"libssh2", "`libssh2_session_handshake`", ssh_handshake},
    {"libldap", "`ldap_sasl_bind_s`, connecting", directory_connecting},
    {"libldap", "the same, waiting for a reply", directory_binding},
    {"libldap", "`ldap_search_ext_s`", directory_search},
    {"SQLite", "reading a locked database, with a 60 s busy timeout", sqlite_reading},
    {"SQLite", "writing one in WAL mode", sqlite_writing},
    {"ZeroMQ", "`zmq_recv`", zmq_receiving},
    {"ZeroMQ", "`zmq_send`", zmq_sending},
    {"ZeroMQ", "`zmq_poll`", zmq_polling},
    {0},
};
