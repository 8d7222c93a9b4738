/* The signals of a daemon. Main thread only. */
#ifndef BASE_SIGNALS_H
#define BASE_SIGNALS_H

/* Blocks SIGTERM, SIGINT and SIGHUP, and gives a descriptor from which they can be read; or -1,
 * with errno. The caller closes it. SIGPIPE and SIGXFSZ are ignored, so that the write fails
 * instead. Call it before any thread starts, so that all inherit the mask. */
int signals_open(void);

/* The next signal that has come, or 0. */
int signals_take(int fd);

#endif
