/* Loads and validates profiles. Any thread. Whoever is given a profile has one reference to it, and
 * releases that with sdt_profile_unref. */
#ifndef SDT_PROFILE_H
#define SDT_PROFILE_H

#include "base/diag.h"
#include "sdt/model.h"

/* The folder of the shipped profiles: that of the checkout or installation that holds the running
 * program. The caller frees it. NULL if there is none. */
char *sdt_profile_folder(void);

/* The file for `reference`: a shipped profile's name, or a path ending in ".json", which if
 * relative starts at `base_folder`. The caller frees it. NULL for a name that is not shipped. */
char *sdt_profile_locate(const char *reference, const char *base_folder);

/* Returns a profile with one reference; or NULL, with every error in `problems`. */
struct sdt_profile *sdt_profile_load(const char *path, struct diag_list *problems);

/* Likewise for a file's bytes in memory. `path` gives the default name, and is used in messages. */
struct sdt_profile *sdt_profile_parse(const char *bytes, size_t length, const char *path,
                                      struct diag_list *problems);

/* Appends the profile as compact JSON that loads to an equal one. */
void sdt_profile_print(struct buf *out, const struct sdt_profile *profile);

/* A copy of `profile` in which `module` is mapped as the nodnProperties text says, validated like
 * a file. Points keep their names, order and kinds, and the slaveID must be `slave_id`. An
 * entry without "type", as other IPEs write them, moves its point and keeps its decoding. */
struct sdt_profile *sdt_profile_remap(const struct sdt_profile *profile,
                                      const struct sdt_module *module, const char *nodn_properties,
                                      int slave_id, struct diag_list *problems);

struct sdt_mapping {
    const struct sdt_module *module;
    const char *nodn_properties;
};

/* Likewise for one or more modules in one step, so that they can trade addresses. */
struct sdt_profile *sdt_profile_remap_together(const struct sdt_profile *profile,
                                               const struct sdt_mapping *mappings, size_t count,
                                               int slave_id, struct diag_list *problems);

/* Whether the two say the same, whatever their layout and comments. */
bool sdt_profile_equal(const struct sdt_profile *a, const struct sdt_profile *b);

struct sdt_profile *sdt_profile_ref(struct sdt_profile *profile);
void sdt_profile_unref(struct sdt_profile *profile); /* accepts NULL */

#endif
