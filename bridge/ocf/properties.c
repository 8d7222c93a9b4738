/* The variables of a resource: from a representation, and back into the body of an update. */
#include "bridge/ocf/resource.h"

#include "base/memory.h"
#include "base/text.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define INDEX_SIZE 24
#define MAX_UNREPORTED 32 /* properties that a resource keeps as BadNoData */

/* ---- Checking a representation ---- */

/* OCF's common properties, and a collection's links. The model shows them, but not as variables. */
static bool is_common(const struct ocf_resource *resource, const char *key)
{
    return strcmp(key, "rt") == 0 || strcmp(key, "if") == 0 || strcmp(key, "n") == 0 ||
           strcmp(key, "id") == 0 || (resource->collection_aspect && strcmp(key, "links") == 0);
}

static const char *check_key(const struct cbor_item *map, const struct cbor_item *member)
{
    const struct cbor_item *key = member->key;

    if (key->type != CBOR_TEXT || key->length == 0 || key->length > OCF_MAX_KEY ||
        strlen(key->bytes) != key->length)
        return "a property's name is no text of 1 to 64 bytes";
    return cbor_member(map, key->bytes) == member ? NULL : "it names a property twice";
}

static const char *check_members(const struct ocf_resource *resource, const struct cbor_item *item,
                                 int depth, size_t *count)
{
    if (depth > OCF_MAX_DEPTH)
        return "its properties are nested more than 8 deep";
    for (const struct cbor_item *member = item->first; member; member = member->next) {
        const char *problem = member->key ? check_key(item, member) : NULL;

        if (problem)
            return problem;
        if (depth == 1 && member->key && is_common(resource, member->key->bytes))
            continue;
        if (++*count > OCF_MAX_VALUES)
            return "it has more than 512 values";
        if (ocf_shape_of(member).form == OCF_FORM_OBJECT &&
            (problem = check_members(resource, member, depth + 1, count)))
            return problem;
    }
    return NULL;
}

/* ---- Variables ---- */

static const char *member_name(const struct cbor_item *member, size_t index, char text[INDEX_SIZE])
{
    if (member->key)
        return member->key->bytes;
    snprintf(text, INDEX_SIZE, "%zu", index);
    return text;
}

static const struct ocf_known_property *definition(const struct ocf_resource *resource,
                                                   const char *name)
{
    const struct ocf_known_property *known = NULL;

    for (size_t i = 0; i < resource->aspect_count && !known; i++)
        known = ocf_catalog_property(resource->aspects[i].known, name);
    return known;
}

/* A device may answer 2.04 to an update of a read-only property, and ignore it. */
static bool is_writable(const struct ocf_resource *resource, const char *name)
{
    static const char *const descriptive[] = {"range", "step", "precision", "rts", "rts-m"};
    const struct ocf_known_property *known = definition(resource, name);

    for (size_t i = 0; i < sizeof descriptive / sizeof *descriptive; i++) {
        if (strcmp(name, descriptive[i]) == 0)
            return false;
    }
    return resource->write_query && !(known && known->flags & OCF_READ_ONLY) &&
           strncmp(name, "tag-", 4) != 0;
}

/* The aspect for a property that the catalog does not know: the only aspect, or else the only one
 * of an unknown type. NULL if there is no such one. */
static const struct ocf_aspect *default_aspect(const struct ocf_resource *resource)
{
    const struct ocf_aspect *found = NULL;

    if (resource->aspect_count == 1)
        return &resource->aspects[0];
    for (size_t i = 0; i < resource->aspect_count; i++) {
        const struct ocf_aspect *aspect = &resource->aspects[i];

        if (aspect->known || node_parent(aspect->parameters) == resource->collection_aspect)
            continue;
        if (found)
            return NULL;
        found = aspect;
    }
    return found;
}

static void add_to_aspects(const struct ocf_resource *resource, struct node *node)
{
    struct node *component = space_standard(resource->set->model->space, UA_NS0ID_HASCOMPONENT);
    const struct ocf_aspect *fallback =
        definition(resource, node_name(node)) ? NULL : default_aspect(resource);

    for (size_t i = 0; i < resource->aspect_count; i++) {
        const struct ocf_aspect *aspect = &resource->aspects[i];

        if (aspect == fallback || ocf_catalog_property(aspect->known, node_name(node)))
            node_link(aspect->parameters, component, node);
    }
}

/* Whether the path of another resource goes through that name. */
static bool is_path_below(const struct ocf_resource *resource, const char *name)
{
    char *path = memory_format("%s/%s", resource->href, name);
    size_t length = strlen(path);
    const struct ocf_resource *other = resource->set->first;

    while (other && !(strncmp(other->href, path, length) == 0 &&
                      (other->href[length] == '/' || other->href[length] == '\0')))
        other = other->next;
    free(path);
    return other != NULL;
}

static struct ocf_property *add_property(struct ocf_resource *resource, struct ocf_property *parent,
                                         const char *name, const struct cbor_item *item)
{
    const UA_DataType *real = &UA_TYPES[UA_TYPES_DOUBLE];
    const struct ocf_known_property *known = parent ? NULL : definition(resource, name);
    struct ocf_property *property = memory_zeroed(1, sizeof *property);
    struct ocf_shape shape = ocf_shape_of(item);
    bool is_variable = shape.form != OCF_FORM_OBJECT;
    struct buf id = {0};

    if (known && known->kind == OCF_NUMBER && ocf_value_fits(item, real))
        shape.type = real;
    *property = (struct ocf_property){
        .resource = resource,
        .parent = parent,
        .shape = shape,
        .is_writable = parent ? parent->is_writable : is_writable(resource, name),
    };
    buf_puts(&id, node_id(parent ? parent->node : resource->node));
    ocf_model_append_id(&id, name, strlen(name), !parent && is_path_below(resource, name));
    const struct node_spec spec = {
        .kind = is_variable ? NODE_VARIABLE : NODE_OBJECT,
        .parent = parent ? parent->node : resource->instance.parameters,
        .id = buf_text(&id),
        .name = name,
        .data_type = shape.type,
        .is_array = shape.form == OCF_FORM_ARRAY,
        .is_writable = is_variable && shape.form != OCF_FORM_NULL && property->is_writable,
        .has_history = is_variable,
        .handlers = is_variable ? resource->set->handlers : NULL,
        .context = property,
    };
    property->node = space_add(resource->set->model->space, &spec);
    buf_free(&id);
    if (!parent)
        add_to_aspects(resource, property->node);
    return property;
}

void ocf_properties_free(struct ocf_property *first)
{
    for (struct ocf_property *next; first; first = next) {
        next = first->next;
        ocf_properties_free(first->members);
        node_remove(first->node);
        free(first);
    }
}

static void remove_property(struct ocf_property **slot)
{
    struct ocf_property *property = *slot;

    *slot = property->next;
    property->next = NULL;
    ocf_properties_free(property);
}

static void set_status(struct ocf_property *property, UA_StatusCode status)
{
    if (property->shape.form != OCF_FORM_OBJECT)
        node_set_status(property->node, status);
    for (struct ocf_property *member = property->members; member; member = member->next)
        set_status(member, status);
}

void ocf_resource_set_status(struct ocf_resource *resource, UA_StatusCode status)
{
    for (struct ocf_property *property = resource->properties; property; property = property->next)
        set_status(property, status);
    if (resource->id)
        node_set_status(resource->id, status);
}

/* Whether the property's node can show the item, or must give way to one of another type. */
static bool can_show(const struct ocf_property *property, const struct cbor_item *item)
{
    struct ocf_shape shape = ocf_shape_of(item);

    if (shape.form == OCF_FORM_NULL)
        return true;
    if (property->shape.form == OCF_FORM_OBJECT)
        return shape.form == OCF_FORM_OBJECT || (shape.form == OCF_FORM_ARRAY && !shape.type);
    return shape.form == property->shape.form && ocf_value_fits(item, property->shape.type);
}

static void update_members(struct ocf_resource *resource, struct ocf_property *parent,
                           const struct cbor_item *item, usec_t time);

static void show(struct ocf_property *property, const struct cbor_item *item, usec_t time)
{
    property->is_reported = true;
    if (item->type == CBOR_NULL) {
        set_status(property, UA_STATUSCODE_BADNODATA);
    } else if (property->shape.form == OCF_FORM_OBJECT) {
        update_members(property->resource, property, item, time);
        for (struct ocf_property **slot = &property->members; *slot;) {
            if ((*slot)->is_reported)
                slot = &(*slot)->next;
            else
                remove_property(slot);
        }
    } else {
        const UA_DataType *reported = ocf_shape_of(item).type;
        UA_Variant value = ocf_value_read(item, property->shape.type);

        if (reported)
            property->came_as_integer = reported == &UA_TYPES[UA_TYPES_INT64];
        node_set_value(property->node, &value, UA_STATUSCODE_GOOD, time);
        UA_Variant_clear(&value);
    }
}

static void update_members(struct ocf_resource *resource, struct ocf_property *parent,
                           const struct cbor_item *item, usec_t time)
{
    struct ocf_property **list = parent ? &parent->members : &resource->properties;
    size_t index = 0;

    for (struct ocf_property *property = *list; property; property = property->next)
        property->is_reported = false;
    for (const struct cbor_item *member = item->first; member; member = member->next) {
        char text[INDEX_SIZE];
        const char *name = member_name(member, index++, text);
        struct ocf_property **slot = list;

        if (!parent && is_common(resource, name))
            continue;
        while (*slot && strcmp(node_name((*slot)->node), name) != 0)
            slot = &(*slot)->next;
        struct ocf_property *property = *slot;

        if (!property || !can_show(property, member)) {
            if (property)
                remove_property(slot);
            property = add_property(resource, parent, name, member);
            property->next = *slot;
            *slot = property;
        }
        show(property, member, time);
    }
}

static size_t count_values(const struct ocf_property *first)
{
    size_t count = 0;

    for (; first; first = first->next)
        count += 1 + count_values(first->members);
    return count;
}

static bool has_good_value(const struct ocf_property *property)
{
    for (const struct ocf_property *member = property->members; member; member = member->next) {
        if (has_good_value(member))
            return true;
    }
    return node_status(property->node) == UA_STATUSCODE_GOOD;
}

/* Makes the properties that the reply lacked BadNoData, and removes those beyond MAX_UNREPORTED.
 * A notification may hold only what has changed, so it leaves them Good. Returns whether the
 * resource must then be read to be sure of them. */
static bool mark_unreported(struct ocf_resource *resource, bool is_notification)
{
    size_t kept = 0;
    bool is_partial = false;

    for (struct ocf_property **slot = &resource->properties; *slot;) {
        struct ocf_property *property = *slot;

        if (!property->is_reported &&
            (kept += 1 + count_values(property->members)) > MAX_UNREPORTED) {
            remove_property(slot);
            is_partial = is_notification;
            continue;
        }
        if (!property->is_reported && is_notification && has_good_value(property))
            is_partial = true;
        else if (!property->is_reported)
            set_status(property, UA_STATUSCODE_BADNODATA);
        slot = &property->next;
    }
    return is_partial;
}

static void show_common(struct ocf_resource *resource, const struct cbor_item *map,
                        bool is_notification, usec_t time)
{
    const char *name = ocf_text_member(map, "n"), *id = ocf_text_member(map, "id");

    if (name && *name)
        node_set_label(resource->node, name);
    if (id && !resource->id)
        resource->id = ocf_model_add_identifier(resource->set->model, &resource->instance, "ID");
    if (id)
        ocf_set_text(resource->id, id, false, time);
    else if (resource->id && !is_notification)
        node_set_status(resource->id, UA_STATUSCODE_BADNODATA);
}

static void update_links(struct ocf_resource *collection, const struct cbor_item *reply,
                         struct ocf_update *update)
{
    struct ocf_links links = {0};
    uint64_t digest = 0;

    update->problem = ocf_links_parse(reply, &links);
    for (size_t i = 0; i < links.count; i++)
        digest += ocf_link_digest(TEXT_HASH_START + links.items[i].anchor, &links.items[i]);
    if (update->problem || digest == collection->members_digest) {
        ocf_links_free(&links);
        return;
    }
    ocf_links_free(&collection->members);
    collection->members = links;
    collection->members_digest = digest;
    update->has_new_links = true;
}

/* A collection's baseline view may come wrapped in an array. NULL for a bare list of links. */
static const struct cbor_item *state_of(const struct cbor_item *reply)
{
    if (reply->type == CBOR_ARRAY && reply->length == 1 && cbor_member(reply->first, "links"))
        return reply->first;
    return reply->type == CBOR_MAP ? reply : NULL;
}

struct ocf_update ocf_resource_update(struct ocf_resource *resource, const struct cbor_item *reply,
                                      bool is_notification, usec_t time)
{
    const struct cbor_item *map = state_of(reply);
    struct ocf_resources *set = resource->set;
    struct ocf_update update = {0};
    size_t count = 0;

    if (map)
        update.problem = check_members(resource, map, 1, &count);
    else if (!resource->collection_aspect)
        update.problem = "it is not a map of properties";
    if (!update.problem && count > resource->value_count &&
        set->value_count - resource->value_count + count > OCF_MAX_DEVICE_VALUES)
        update.problem = "the device would have more than 4096 values";
    if (!update.problem && resource->collection_aspect && (!map || cbor_member(map, "links")))
        update_links(resource, reply, &update);
    if (update.problem || !map)
        return update;

    show_common(resource, map, is_notification, time);
    update_members(resource, NULL, map, time);
    update.is_partial = mark_unreported(resource, is_notification);
    set->value_count -= resource->value_count;
    resource->value_count = count_values(resource->properties);
    set->value_count += resource->value_count;
    return update;
}

/* ---- Updates ---- */

struct encoding {
    struct buf *out;
    const struct operation *writes;
    size_t written;
    UA_StatusCode status;
};

static void put_value(struct encoding *encoding, const struct operation *write, bool as_integer)
{
    UA_StatusCode status = ocf_value_write(encoding->out, write->values, as_integer);

    if (status != UA_STATUSCODE_GOOD)
        encoding->status = status;
    encoding->written++;
}

static const struct ocf_property *find_member(const struct ocf_property *parent, const char *name)
{
    const struct ocf_property *member = parent ? parent->members : NULL;

    while (member && strcmp(node_name(member->node), name) != 0)
        member = member->next;
    return member;
}

/* Copies the item with the written values in their places. Floats stay doubles, as OCF has them. */
static void put_changed(struct encoding *encoding, const struct ocf_property *property,
                        const struct cbor_item *item)
{
    const struct operation *write = property ? encoding->writes : NULL;
    size_t index = 0;

    while (write && write->node != property->node)
        write = write->next;
    if (write && can_show(property, item)) {
        put_value(encoding, write, property->came_as_integer);
    } else if (item->type == CBOR_FLOAT) {
        cbor_put_double(encoding->out, item->real);
    } else if (item->type != CBOR_MAP && item->type != CBOR_ARRAY) {
        cbor_put_item(encoding->out, item);
    } else {
        (item->type == CBOR_MAP ? cbor_put_map : cbor_put_array)(encoding->out, item->length);
        for (const struct cbor_item *member = item->first; member; member = member->next) {
            char text[INDEX_SIZE];
            bool has_name = !member->key || member->key->type == CBOR_TEXT;

            if (member->key)
                cbor_put_item(encoding->out, member->key);
            put_changed(encoding,
                        has_name ? find_member(property, member_name(member, index, text)) : NULL,
                        member);
            index++;
        }
    }
}

static void put_key(struct buf *out, const struct ocf_property *property)
{
    cbor_put_text(out, node_name(property->node), strlen(node_name(property->node)));
}

UA_StatusCode ocf_properties_encode(struct buf *out, const struct operation *writes,
                                    const struct cbor_item *current)
{
    struct encoding encoding = {.out = out, .writes = writes};
    const struct ocf_property *top = node_context(writes->node);
    size_t count = 0;

    for (const struct operation *write = writes; write; write = write->next)
        count++;
    if (!top->parent) {
        cbor_put_map(out, count);
        for (const struct operation *write = writes; write; write = write->next) {
            const struct ocf_property *property = node_context(write->node);

            put_key(out, property);
            put_value(&encoding, write, property->came_as_integer);
        }
        return encoding.status;
    }
    while (top->parent)
        top = top->parent;
    const struct cbor_item *item = cbor_member(state_of(current), node_name(top->node));

    cbor_put_map(out, 1);
    put_key(out, top);
    if (item)
        put_changed(&encoding, top, item);
    return encoding.written == count ? encoding.status : UA_STATUSCODE_BADNOTFOUND;
}
