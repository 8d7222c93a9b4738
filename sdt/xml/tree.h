/* A small XML tree, read by expat. Private to sdt/; any thread. */
#ifndef SDT_XML_TREE_H
#define SDT_XML_TREE_H

#include "base/diag.h"

#include <cjson/cJSON.h>

struct xml_node {
    char *name; /* without its namespace prefix */
    int line;
    cJSON *attributes; /* an object of strings */
    struct buf text;   /* with single spaces; that of a Doc includes its children's */
    struct xml_node *parent;
    struct xml_node *child;
    struct xml_node *last_child;
    struct xml_node *next;
};

/* The root element; or NULL, with the reason. Entities other than XML's own are refused. */
struct xml_node *xml_parse(const char *bytes, size_t length, const char *file,
                           struct diag_list *problems);

void xml_free(struct xml_node *root);

/* These accept NULL, and give NULL for what is absent. */
const struct xml_node *xml_child(const struct xml_node *node, const char *name);
const struct xml_node *xml_first_in(const struct xml_node *node, const char *list);
const char *xml_attribute(const struct xml_node *node, const char *name);

/* Appends `label` as an XML name, which SDT wants for ids and for an enum's values. */
void xml_append_name(struct buf *out, const char *label);

#endif
