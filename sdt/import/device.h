/* What the importers of other programs' device files share. Private to sdt/; on the importer's
 * thread.
 *
 * Such a file is right for its own program, so nothing in it is a bad row. What cannot be carried
 * over is left out, and named. */
#ifndef SDT_IMPORT_DEVICE_H
#define SDT_IMPORT_DEVICE_H

#include "sdt/import/importer.h"

/* yaml.c reads the file as a tree of objects, arrays and strings. This gives a node's line. */
int device_line(const cJSON *node);

/* homeassistant.c, solarman.c */
void device_read_home_assistant(struct importer *importer, const cJSON *root);
void device_read_solarman(struct importer *importer, const cJSON *root);

/* device.c. These take a string or a number, and are false for anything else, NULL included. */
bool device_decimal(const cJSON *node, struct decimal *number);
bool device_integer(const cJSON *node, long long min, long long max, long long *number);

/* A member's text, or `fallback`; and whether it says true. */
const char *device_text(const cJSON *object, const char *key, const char *fallback);
bool device_flag(const cJSON *object, const char *key);

/* Reads a member, if it is there. False, having left the entry out, if it is no number. */
bool device_number(struct importer *importer, struct import_entry *entry, const cJSON *object,
                   const char *key, char text[DECIMAL_TEXT_SIZE]);

/* A copy that outlasts the tree; NULL for NULL. */
const char *device_keep(struct importer *importer, const char *text);

void device_set_unit(struct importer *importer, struct import_entry *entry, const char *unit);

/* Appends a member of "enum", unless the value has one. */
void device_add_label(struct buf *labels, long long value, const char *label);

/* Notes each member whose key is not among `known`, which spaces part. */
void device_note_others(struct importer *importer, const struct import_entry *entry,
                        const cJSON *object, const char *known);

/* Leaves out, or makes read-only, whatever would keep the profile from loading. */
void device_settle(struct importer *importer);

#endif
