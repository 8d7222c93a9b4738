/* One-line logs on stderr. Any thread; it never waits for a slow reader of the log.
 *
 * Lines are queued for a thread that the first one starts, and that takes no signals. Those that
 * find the queue full are counted, and the count is logged. */
#ifndef BASE_LOG_H
#define BASE_LOG_H

enum log_level {
    LOG_LEVEL_ERROR,
    LOG_LEVEL_WARNING,
    LOG_LEVEL_INFO,
    LOG_LEVEL_DEBUG,
};

void log_set_level(enum log_level level);

/* Control characters in the result are escaped, so text from outside cannot forge a line. */
void log_at(enum log_level level, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Likewise, marked "audit" and written at every level. */
void log_audit(const char *format, ...) __attribute__((format(printf, 1, 2)));

/* Waits, for a second at most, until the queue is written. It also runs at exit. */
void log_flush(void);

#define log_error(...) log_at(LOG_LEVEL_ERROR, __VA_ARGS__)
#define log_warning(...) log_at(LOG_LEVEL_WARNING, __VA_ARGS__)
#define log_info(...) log_at(LOG_LEVEL_INFO, __VA_ARGS__)
#define log_debug(...) log_at(LOG_LEVEL_DEBUG, __VA_ARGS__)

#endif
