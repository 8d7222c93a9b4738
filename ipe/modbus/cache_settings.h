/* The text of dataCacheProperties. No I/O; any thread. */
#ifndef IPE_MODBUS_CACHE_SETTINGS_H
#define IPE_MODBUS_CACHE_SETTINGS_H

#include "base/diag.h"
#include "sdt/model.h"

struct cache_settings {
    bool on;
    bool on_by_default; /* the gateway file's "cache" */
    usec_t refresh_rate;
    bool *monitored; /* the caller's: one for each point of the profile */
};

/* The points of modules that are published only on a read, at the shortest of their periods. */
void cache_settings_default(struct cache_settings *settings, const struct sdt_profile *profile,
                            bool on);

/* Changes what `text` names and keeps the rest. After a failure `settings` is of no use. */
bool cache_settings_parse(struct cache_settings *settings, const struct sdt_profile *profile,
                          const char *text, struct diag_list *problems);

/* Likewise for what cache_settings_print_saved wrote; points that the profile no longer has are
 * passed over, and so is a status that was saved under another default. */
bool cache_settings_parse_saved(struct cache_settings *settings, const struct sdt_profile *profile,
                                const char *text, struct diag_list *problems);

void cache_settings_print(struct buf *out, const struct cache_settings *settings,
                          const struct sdt_profile *profile);
void cache_settings_print_saved(struct buf *out, const struct cache_settings *settings,
                                const struct sdt_profile *profile);

#endif
