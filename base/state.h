/* The small files that a device keeps in the state folder, <kind>/<device>.json. A failure is
 * logged and is never fatal. Any thread that may wait for the disk. */
#ifndef BASE_STATE_H
#define BASE_STATE_H

#include <stdbool.h>

#define STATE_LEARNED "learned"
#define STATE_SUNSPEC "sunspec"
#define STATE_CACHE_SETTINGS "cache"

/* The caller frees it. NULL if there is none, or it cannot be read. */
char *state_load(const char *folder, const char *kind, const char *device);

/* After a power cut the file holds the old text or the new, never a mixture. A file with a higher
 * "version" than the text's is left as it is. */
bool state_save(const char *folder, const char *kind, const char *device, const char *text);

/* Likewise for any file, which is left alone if it holds the text already. It logs nothing: false,
 * with errno, is the caller's to report. */
bool state_keep_file(const char *path, const char *text);

/* Whether the file is JSON with a "version" above this one. It logs nothing. */
bool state_is_newer(const char *path, int version);

#endif
