/* The controller's client, for either version of FMI. spec.h, which the export writes, describes its signals. */
#define _DEFAULT_SOURCE
#include <stdint.h>

#include "http.h"

enum Group { MEASUREMENTS, DISTURBANCES, SETPOINTS, APPLIED, INPUTS };
typedef struct {
    enum Group group;
    const char *key; /* its name in JSON */
    double start;
} Signal;

#include "spec.h"

/* A signal's value reference is its place in SIGNALS. These follow. */
enum { COUNT = sizeof SIGNALS / sizeof *SIGNALS, STATUS = COUNT, URL, CONTROLLER, READ_BACKS, TIMEOUT, TIME };
static const int OK = 0, WARNING = 1, FAILED = 3; /* as in both versions */
enum { TEXT = 256, BUILD_SECONDS = 130 };

typedef struct Unit {
    void (*logger)(void), *environment;
    char instance[TEXT], url[TEXT], controller[TEXT], host[TEXT], port[8], identity[32];
    double values[COUNT], timeout, start, now, sample, first_sequence;
    int status, read_backs, created, warned;
    Text name, answer; /* the controller's name as it stands in JSON, and the server's last answer */
    Text warnings;     /* the last move's, as they stand in JSON */
} Unit;

static void to_the_log(const Unit *unit, int status, const char *message);

static int report(const Unit *unit, int status, const char *format, ...) {
    char message[2048];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (unit->logger) to_the_log(unit, status, message);
    return status;
}

/* Sends the controller's name and these further fields, which it frees. Every request is safe to send again. */
static int call(Unit *unit, const char *method, Text fields, int seconds) {
    const char *token = getenv("MPC_SERVICE_TOKEN");
    const int secret = token && *token;
    Text body = {0}, request = {0};
    ADD(&body, "{\"name\":\"", unit->name.at, "\"", fields.at ? fields.at : "", "}");
    ADD(&request, "POST /mpc_service.v1.ControllerService/", method, " HTTP/1.0\r\nHost: ", unit->host, "\r\n");
    if (secret) ADD(&request, "Authorization: Bearer "), add_bytes(&request, token, strcspn(token, "\r\n"));
    ADD(&request, secret ? "\r\n" : "", "Content-Type: application/json\r\nContent-Length: ");
    add_number(&request, (double)body.length);
    ADD(&request, "\r\n\r\n", body.at);
    const int broken = fields.broken || body.broken || request.broken;
    int status = NO_ANSWER;
    for (const time_t began = time(NULL); !broken; pause_briefly()) {
        status = post(unit->host, unit->port, &request, secret, seconds, &unit->answer);
        if ((status != NO_ANSWER && (status < 502 || status > 504)) || difftime(time(NULL), began) >= unit->timeout) break;
    }
    clear(&fields), clear(&body), clear(&request);
    if (broken) return report(unit, FAILED, "out of memory");
    if (status == TOKEN_IN_THE_CLEAR)
        return report(unit, FAILED, "url: the token would reach another machine in the clear; use a TLS tunnel");
    if (status == NO_ANSWER)
        return report(unit, FAILED, "url: no answer from %s; is `mpc-service serve --http` running there?", unit->url);
    if (status == 200) return OK;
    const char *message = member(unit->answer.at, "\"message\"");
    if (!message || *message != '"') return report(unit, FAILED, "url: %s answered with status %d", unit->url, status);
    return report(unit, FAILED, "%s was refused: %.*s", method, (int)(string_end(message) - message - 1), message + 1);
}

static int take_move(Unit *unit, const char *move) {
    static const char *const STATUSES[] = {"\"OPTIMAL", "\"RELAXED", "\"DEGRADED", "\"FALLBACK", "\"MANUAL"};
    const char *inputs = member(move, "\"inputs\""), *status = member(move, "\"status\"");
    for (int i = 0; i < COUNT; i++) {
        if (SIGNALS[i].group != INPUTS) continue;
        const char *value = member(inputs, SIGNALS[i].key);
        if (!value) return report(unit, FAILED, "controller: it has no input %s", SIGNALS[i].key);
        unit->values[i] = number(value);
    }
    for (int i = 0; status && i < 5; i++)
        if (!strncmp(status, STATUSES[i], strlen(STATUSES[i]))) unit->status = i + 1;
    return OK;
}

/* Logs each warning of a move that the move before did not have. */
static void log_warnings(Unit *unit, const char *move) {
    const char *list = member(move, "\"warnings\"");
    Text all = {0};
    for (const char *at = list ? list + 1 : ""; *(at += strspn(at, ", ")) == '"';) {
        const char *end = string_end(at);
        if (!*end) break;
        Text one = {0};
        add_bytes(&one, at, (size_t)(end + 1 - at));
        if (one.at && !(unit->warnings.at && strstr(unit->warnings.at, one.at)))
            report(unit, WARNING, "%.*s", (int)(end - at - 1), at + 1);
        ADD(&all, one.at);
        clear(&one);
        at = end + 1;
    }
    clear(&unit->warnings);
    unit->warnings = all;
}

/* Creates the controller, or finds the one that was named. */
static int connect_unit(Unit *unit) {
    if (sscanf(unit->url, "http://[%255[^]]]:%5[0-9]", unit->host, unit->port) != 2 &&
        sscanf(unit->url, "http://%255[^:/ \r\n]:%5[0-9]", unit->host, unit->port) != 2)
        return report(unit, FAILED, "url: must be http://HOST:PORT, got %s", unit->url);
    const unsigned long long place = (uintptr_t)unit ^ (uintptr_t)&unit << 8 ^ (unsigned long long)clock();
    snprintf(unit->identity, sizeof unit->identity, "%llx-%llx", (unsigned long long)time(NULL), place);
    clear(&unit->name);
    for (const char *at = unit->controller; *at; at++) {
        if (*at == '"' || *at == '\\') ADD(&unit->name, "\\");
        add_bytes(&unit->name, at, 1);
    }
    Text fields = {0};
    if (!*unit->controller) {
        ADD(&unit->name, "fmu-", unit->identity);
        ADD(&fields, ",\"requestId\":\"", unit->identity, "\",\"spec\":", (const char *)SPEC);
        unit->created = !call(unit, "CreateController", fields, BUILD_SECONDS);
        return unit->created ? report(unit, OK, "created the controller %s", unit->name.at) : FAILED;
    }
    if (call(unit, "GetController", fields, BUILD_SECONDS)) return FAILED;
    const char *answer = unit->answer.at, *sequence = member(answer, "\"sequence\"");
    const char *period = member(member(answer, "\"spec\""), "\"sampleTime\""), *move = member(answer, "\"lastMove\"");
    if (!period || fabs(number(period) / SAMPLE_TIME - 1) > 1e-9)
        return report(unit, FAILED, "controller: its sample_time is not this unit's %g s", SAMPLE_TIME);
    unit->first_sequence = sequence ? number(sequence) : 0;
    return move ? take_move(unit, move) : OK;
}

/* Takes a sample if one has fallen due by `now`. Those that the master has stepped over are a gap. */
static int step_unit(Unit *unit, double now, double length) {
    static const char *const GROUPS[] = {"measurements", "disturbances", "setpoints", "applied"};
    const double sample = floor((now - unit->start) / SAMPLE_TIME + 1e-6) + 1;
    unit->now = now + length;
    if (!unit->name.at) return report(unit, FAILED, "a step came before the initialisation");
    if (sample <= unit->sample) return OK;
    const int skipped = sample > unit->sample + 1;
    Text fields = {0};
    ADD(&fields, ",\"allowGap\":true,\"requestId\":\"", unit->identity, "\",\"sequence\":");
    add_number(&fields, unit->first_sequence + sample);
    for (enum Group group = MEASUREMENTS; group < (unit->read_backs ? INPUTS : APPLIED); group++) {
        ADD(&fields, ",\"", GROUPS[group], "\":{");
        for (int i = 0, written = 0; i < COUNT; i++) {
            if (SIGNALS[i].group != group) continue;
            ADD(&fields, written++ ? "," : "", SIGNALS[i].key, ":");
            add_number(&fields, unit->values[i]);
        }
        ADD(&fields, "}");
    }
    if (call(unit, "Step", fields, (int)unit->timeout + 1) || take_move(unit, unit->answer.at)) return FAILED;
    log_warnings(unit, unit->answer.at);
    unit->sample = sample;
    if (!skipped || unit->warned) return OK;
    unit->warned = 1;
    return report(unit, WARNING, "the master's step is longer than the sample time, %g s, so samples are missed", SAMPLE_TIME);
}

static int end_unit(Unit *unit) {
    if (!unit->created) return OK;
    Text fields = {0};
    unit->created = 0;
    ADD(&fields, ",\"requestId\":\"", unit->identity, "\"");
    return call(unit, "DeleteController", fields, (int)unit->timeout + 1) ? WARNING : OK;
}

static int reset_unit(Unit *unit) {
    const int status = end_unit(unit);
    clear(&unit->name), clear(&unit->answer), clear(&unit->warnings);
    for (int i = 0; i < COUNT; i++) unit->values[i] = SIGNALS[i].start;
    strcpy(unit->url, DEFAULT_URL);
    unit->timeout = DEFAULT_TIMEOUT;
    unit->start = unit->now = unit->sample = unit->first_sequence = 0;
    unit->status = unit->read_backs = unit->warned = unit->controller[0] = 0;
    return status;
}

static Unit *new_unit(const char *instance, const char *token, void (*logger)(void), void *environment) {
    Unit *unit = token && !strcmp(token, TOKEN) ? calloc(1, sizeof *unit) : NULL;
    if (!unit) return NULL;
    unit->logger = logger, unit->environment = environment;
    snprintf(unit->instance, TEXT, "%s", instance ? instance : "");
    reset_unit(unit);
    return unit;
}

static void free_unit(Unit *unit) {
    if (unit) reset_unit(unit);
    free(unit);
}

static int no_variable(const Unit *unit, unsigned reference) {
    return report(unit, FAILED, "there is no such variable with the value reference %u", reference);
}

static int get_real(Unit *unit, unsigned reference, double *value) {
    if (reference >= COUNT && reference != TIMEOUT && reference != TIME) return no_variable(unit, reference);
    *value = reference < COUNT ? unit->values[reference] : reference == TIME ? unit->now : unit->timeout;
    return OK;
}

static int set_real(Unit *unit, unsigned reference, double value) {
    if (reference == TIMEOUT) {
        if (!(value >= 0 && value <= 1e6)) return report(unit, FAILED, "timeout: must be 0 to 1e6 seconds");
        unit->timeout = value;
        return OK;
    }
    if (reference >= COUNT || SIGNALS[reference].group == INPUTS) return no_variable(unit, reference);
    unit->values[reference] = value;
    return OK;
}

static int get_string(Unit *unit, unsigned reference, const char **value) {
    *value = reference == URL ? unit->url : unit->controller;
    return reference == URL || reference == CONTROLLER ? OK : no_variable(unit, reference);
}

static int set_string(Unit *unit, unsigned reference, const char *value) {
    if (reference != URL && reference != CONTROLLER) return no_variable(unit, reference);
    if (!value || strlen(value) >= TEXT) return report(unit, FAILED, "url and controller: at most %d bytes", TEXT - 1);
    strcpy(reference == URL ? unit->url : unit->controller, value);
    return OK;
}

/* The body of a function that gets or sets `count` variables. */
#define FOR_EACH(one) \
    Unit *unit = instance; \
    for (size_t i = 0; i < count; i++) \
        if (one) return FAILED; \
    return OK;
#define ONLY(reference, assignment) \
    FOR_EACH(references[i] == (reference) ? ((assignment), OK) : no_variable(unit, references[i]))
