/* One POST on a socket of its own, and just enough JSON to read the answer. */
#ifdef _WIN32
#include <winsock2.h>
#include <ws2tcpip.h>
#else
#include <arpa/inet.h>
#include <netdb.h>
#include <sys/socket.h>
#include <sys/time.h>
#include <unistd.h>
typedef int SOCKET;
#define INVALID_SOCKET (-1)
#define closesocket close
#endif
#ifndef MSG_NOSIGNAL
#define MSG_NOSIGNAL 0
#endif
#include <locale.h>
#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { NO_ANSWER = -1, TOKEN_IN_THE_CLEAR = -2, LONGEST_ANSWER = 1 << 28 };

/* Text that grows. Once memory has run out it stays broken, until it is cleared. */
typedef struct {
    char *at;
    size_t length;
    int broken;
} Text;

static void clear(Text *text) {
    free(text->at);
    *text = (Text){NULL, 0, 0};
}

static void add_bytes(Text *text, const char *bytes, size_t count) {
    char *grown = text->broken ? NULL : realloc(text->at, text->length + count + 1);
    if (!grown) {
        text->broken = 1;
        return;
    }
    memcpy(grown + text->length, bytes, count);
    text->at = grown;
    text->at[text->length += count] = 0;
}

/* Strings, up to a NULL. */
static void add_all(Text *text, ...) {
    va_list parts;
    va_start(parts, text);
    for (const char *part; (part = va_arg(parts, const char *));) add_bytes(text, part, strlen(part));
    va_end(parts);
}
#define ADD(text, ...) add_all(text, __VA_ARGS__, (const char *)NULL)

/* The simulator may have set a locale with a decimal comma. */
static void add_number(Text *text, double value) {
    char digits[40];
    snprintf(digits, sizeof digits, "%.17g", value);
    char *point = strchr(digits, *localeconv()->decimal_point);
    if (point) *point = '.';
    ADD(text, isfinite(value) ? digits : "\"NaN\"");
}

static double number(const char *json) {
    char digits[40];
    snprintf(digits, sizeof digits, "%.39s", json + (*json == '"'));
    digits[strcspn(digits, ",}\"")] = 0;
    char *point = strchr(digits, '.');
    if (point) *point = *localeconv()->decimal_point;
    return strtod(digits, NULL);
}

static const char *string_end(const char *at) {
    for (at++; *at && *at != '"'; at++) at += *at == '\\' && at[1];
    return at;
}

/* The value of one of an object's own members, or NULL. The key has its quotes. */
static const char *member(const char *at, const char *key) {
    for (int depth = 0; at && *at; at += *at != 0) {
        if (*at == '{' || *at == '[') depth++;
        if ((*at == '}' || *at == ']') && --depth <= 0) break;
        if (*at != '"') continue;
        if (depth == 1 && !strncmp(at, key, strlen(key)) && at[strlen(key)] == ':') {
            at += strlen(key) + 1;
            return at + strspn(at, " ");
        }
        at = string_end(at);
    }
    return NULL;
}

static void pause_briefly(void) {
#ifdef _WIN32
    Sleep(100);
#else
    nanosleep(&(struct timespec){0, 100000000}, NULL);
#endif
}

static int is_loopback(const struct sockaddr *address) {
    if (address->sa_family == AF_INET6) return IN6_IS_ADDR_LOOPBACK(&((const struct sockaddr_in6 *)address)->sin6_addr);
    return ntohl(((const struct sockaddr_in *)address)->sin_addr.s_addr) >> 24 == 127;
}

static int exchange(SOCKET link, const Text *request, Text *answer) {
    for (size_t done = 0; done < request->length;) {
        const long sent = send(link, request->at + done, (unsigned)(request->length - done), MSG_NOSIGNAL);
        if (sent <= 0) break; /* the server may have refused it early */
        done += (size_t)sent;
    }
    char chunk[16384];
    for (long count; answer->length < LONGEST_ANSWER && (count = recv(link, chunk, sizeof chunk, 0)) > 0;)
        add_bytes(answer, chunk, (size_t)count);
    if (!answer->at || answer->broken) return NO_ANSWER;
    const char *body = strstr(answer->at, "\r\n\r\n"), *length = strstr(answer->at, "\r\nContent-Length:");
    if (!body || strncmp(answer->at, "HTTP/1.", 7) || (length && strtoul(length + 17, NULL, 10) > strlen(body + 4)))
        return NO_ANSWER;
    const int status = atoi(answer->at + 8);
    memmove(answer->at, body + 4, strlen(body + 4) + 1);
    return status;
}

/* The HTTP status, with the body in `answer`. A secret request goes only to this machine. */
static int post(const char *host, const char *port, const Text *request, int secret, int seconds, Text *answer) {
    struct addrinfo hints = {.ai_socktype = SOCK_STREAM}, *found = NULL;
    int status = NO_ANSWER;
#ifdef _WIN32
    WSADATA data;
    const DWORD patience = (DWORD)seconds * 1000;
    if (WSAStartup(MAKEWORD(2, 2), &data)) return status;
#else
    const struct timeval patience = {seconds, 0};
#endif
    if (getaddrinfo(host, port, &hints, &found)) found = NULL;
    for (const struct addrinfo *each = found; each && status == NO_ANSWER; each = each->ai_next) {
        if (secret && !is_loopback(each->ai_addr)) {
            status = TOKEN_IN_THE_CLEAR;
            break;
        }
        const SOCKET link = socket(each->ai_family, SOCK_STREAM, 0);
        if (link == INVALID_SOCKET) continue;
        setsockopt(link, SOL_SOCKET, SO_RCVTIMEO, (const char *)&patience, sizeof patience);
        setsockopt(link, SOL_SOCKET, SO_SNDTIMEO, (const char *)&patience, sizeof patience);
        clear(answer);
        if (!connect(link, each->ai_addr, (socklen_t)each->ai_addrlen)) status = exchange(link, request, answer);
        closesocket(link);
    }
    if (found) freeaddrinfo(found);
#ifdef _WIN32
    WSACleanup();
#endif
    return status;
}
