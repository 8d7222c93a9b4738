/* The profiles of a configuration, in another program's format. Any thread. */
#ifndef IPE_APP_CONFIG_EXPORT_H
#define IPE_APP_CONFIG_EXPORT_H

#include "ipe/app/config/config.h"

typedef void config_export_fn(struct buf *out, const struct sdt_profile *const *profiles,
                              size_t count);

/* A SunSpec device whose models have not been filled in stands for every model. */
void config_export(struct buf *out, const struct config *config, config_export_fn *export);

#endif
