/* All the shipped profiles, by name. Main thread only. */
#ifndef IPE_APP_CMD_SHIPPED_H
#define IPE_APP_CMD_SHIPPED_H

#include "sdt/model.h"

struct shipped {
    struct sdt_profile **profiles;
    size_t count;
};

/* False, having said why, if any cannot be loaded; the others are there all the same.
 * shipped_free is due either way. */
bool shipped_load(struct shipped *shipped);
void shipped_free(struct shipped *shipped);

/* The example that stands among them for "sunspec", which is no file. NULL for lack of memory. */
struct sdt_profile *shipped_sunspec(void);

#endif
