#include "base/log.h"

#include "base/clock.h"
#include "base/thread.h"

#include <errno.h>
#include <limits.h>
#include <poll.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

#define MESSAGE_SIZE 2048
#define LINE_SIZE PIPE_BUF /* so that no other writer to a pipe can cut into a line */
#define QUEUE_SIZE ((size_t)128 * 1024)
#define AUDIT_RESERVE ((size_t)32 * 1024) /* of the queue: chatter cannot crowd audit lines out */

struct severity {
    const char *name;
    int priority; /* syslog's */
    size_t queue_limit;
};

static const struct severity levels[] = {
    [LOG_LEVEL_ERROR] = {"error", 3, QUEUE_SIZE - AUDIT_RESERVE},
    [LOG_LEVEL_WARNING] = {"warning", 4, QUEUE_SIZE - AUDIT_RESERVE},
    [LOG_LEVEL_INFO] = {"info", 6, QUEUE_SIZE - AUDIT_RESERVE},
    [LOG_LEVEL_DEBUG] = {"debug", 7, QUEUE_SIZE - AUDIT_RESERVE},
};
static const struct severity audit = {"audit", 5, QUEUE_SIZE};

static atomic_int threshold = LOG_LEVEL_INFO;
static pthread_once_t started = PTHREAD_ONCE_INIT;
static bool to_journal;
static atomic_bool has_writer;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed;
static struct {
    char ring[QUEUE_SIZE];
    size_t head;
    size_t length; /* includes the line that is being written */
    unsigned long dropped;
} queue;

/* A child of a service inherits the variable, so it counts only if it names our stderr. */
static bool stderr_is_journal(void)
{
    const char *stream = getenv("JOURNAL_STREAM");
    struct stat status;
    char ours[48];

    if (!stream || fstat(STDERR_FILENO, &status) != 0)
        return false;
    snprintf(ours, sizeof ours, "%llu:%llu", (unsigned long long)status.st_dev,
             (unsigned long long)status.st_ino);
    return strcmp(stream, ours) == 0;
}

static size_t format_prefix(char line[LINE_SIZE], const struct severity *severity)
{
    if (to_journal)
        return (size_t)snprintf(line, LINE_SIZE, "<%d>%s: ", severity->priority, severity->name);

    usec_t now = clock_wall();
    time_t seconds = (time_t)(now / USEC_PER_SEC);
    struct tm utc;
    size_t length = strftime(line, LINE_SIZE, "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &utc));

    return length + (size_t)snprintf(line + length, LINE_SIZE - length,
                                     ".%03dZ %s: ", (int)(now % USEC_PER_SEC / USEC_PER_MS),
                                     severity->name);
}

static size_t format_line(char line[LINE_SIZE], const struct severity *severity,
                          const char *message)
{
    size_t length = format_prefix(line, severity);

    for (; *message && length + sizeof "\\x00\n" < LINE_SIZE; message++) {
        unsigned char byte = (unsigned char)*message;

        if (byte < ' ' || byte == 0x7F)
            length += (size_t)snprintf(line + length, LINE_SIZE - length, "\\x%02x", byte);
        else
            line[length++] = *message;
    }
    line[length++] = '\n';
    return length;
}

static void write_line(const char *line, size_t length)
{
    while (length > 0) {
        ssize_t written = write(STDERR_FILENO, line, length);

        if (written >= 0) {
            line += written;
            length -= (size_t)written;
        } else if (errno == EAGAIN) {
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        } else if (errno != EINTR) {
            return; /* there is nowhere left to report it */
        }
    }
}

static bool enqueue(const char *line, size_t length, size_t limit)
{
    if (queue.length + length > limit)
        return false;
    for (size_t i = 0; i < length; i++)
        queue.ring[(queue.head + queue.length++) % QUEUE_SIZE] = line[i];
    return true;
}

static size_t peek_line(char line[LINE_SIZE])
{
    size_t length = 0;

    do
        line[length] = queue.ring[(queue.head + length) % QUEUE_SIZE];
    while (line[length++] != '\n');
    return length;
}

static void enqueue_drop_count(void)
{
    char message[96];
    char line[LINE_SIZE];

    snprintf(message, sizeof message, "%lu log lines were dropped: the log was read too slowly",
             queue.dropped);
    if (enqueue(line, format_line(line, &levels[LOG_LEVEL_WARNING], message), QUEUE_SIZE))
        queue.dropped = 0;
}

static void *write_queue(void *unused)
{
    char line[LINE_SIZE];

    pthread_mutex_lock(&lock);
    for (;;) {
        while (queue.length == 0)
            pthread_cond_wait(&changed, &lock);
        size_t length = peek_line(line);

        pthread_mutex_unlock(&lock);
        write_line(line, length);
        pthread_mutex_lock(&lock);

        queue.length -= length;
        /* Starting again at the front leaves most of the ring's pages untouched. */
        queue.head = queue.length ? (queue.head + length) % QUEUE_SIZE : 0;
        if (queue.dropped && queue.length < QUEUE_SIZE / 2)
            enqueue_drop_count();
        pthread_cond_broadcast(&changed);
    }
    return unused;
}

static void start(void)
{
    to_journal = stderr_is_journal();
    clock_cond_init(&changed);

    has_writer = thread_start_detached(write_queue, NULL);
    if (has_writer)
        atexit(log_flush);
}

__attribute__((format(printf, 2, 0))) static void emit(const struct severity *severity,
                                                       const char *format, va_list arguments)
{
    char message[MESSAGE_SIZE];
    char line[LINE_SIZE];

    if (vsnprintf(message, sizeof message, format, arguments) >= MESSAGE_SIZE)
        memcpy(message + MESSAGE_SIZE - sizeof "...", "...", sizeof "...");
    pthread_once(&started, start);
    size_t length = format_line(line, severity, message);

    if (!has_writer) {
        write_line(line, length);
        return;
    }
    pthread_mutex_lock(&lock);
    if (!enqueue(line, length, severity->queue_limit))
        queue.dropped++;
    pthread_cond_broadcast(&changed);
    pthread_mutex_unlock(&lock);
}

void log_set_level(enum log_level level)
{
    threshold = (int)level;
}

void log_at(enum log_level level, const char *format, ...)
{
    va_list arguments;

    if ((int)level > threshold)
        return;
    va_start(arguments, format);
    emit(&levels[level], format, arguments);
    va_end(arguments);
}

void log_audit(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    emit(&audit, format, arguments);
    va_end(arguments);
}

void log_flush(void)
{
    usec_t deadline = clock_monotonic() + USEC_PER_SEC;

    if (!has_writer)
        return;
    pthread_mutex_lock(&lock);
    while (queue.length > 0 && clock_cond_wait_until(&changed, &lock, deadline))
        ;
    pthread_mutex_unlock(&lock);
}
