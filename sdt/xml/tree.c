#include "sdt/xml/tree.h"

#include "base/expat.h"
#include "base/json.h"
#include "base/text.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_DEPTH 64
#define MAX_DECLARATION 128
#define MAX_SIZE ((size_t)8 << 20)
#define OUT_OF_MEMORY "out of memory; free some, or make the file smaller"

struct builder {
    XML_Parser parser;
    struct xml_node *root;
    struct xml_node *current;
    int depth;
    const char *fault;
};

static void stop(struct builder *builder, const char *fault)
{
    builder->fault = fault;
    XML_StopParser(builder->parser, XML_FALSE);
}

static void attach(struct builder *builder, struct xml_node *node)
{
    struct xml_node *parent = builder->current;
    if (!parent)
        builder->root = node;
    else if (parent->last_child)
        parent->last_child->next = node;
    else
        parent->child = node;
    if (parent)
        parent->last_child = node;
    node->parent = parent;
    builder->current = node;
}

static void XMLCALL on_start(void *data, const XML_Char *name, const XML_Char **attributes)
{
    struct builder *builder = data;
    if (++builder->depth > MAX_DEPTH)
        stop(builder, "the elements nest too deeply; check that each one is closed");
    if (builder->fault)
        return;
    struct xml_node *node = calloc(1, sizeof *node);
    if (!node) {
        stop(builder, OUT_OF_MEMORY);
        return;
    }
    attach(builder, node);

    const char *colon = strrchr(name, ':');
    node->name = strdup(colon ? colon + 1 : name);
    node->line = expat_current_line(builder->parser);
    node->attributes = cJSON_CreateObject();
    bool complete = node->name && node->attributes;
    for (; complete && attributes[0]; attributes += 2)
        complete = cJSON_AddStringToObject(node->attributes, attributes[0], attributes[1]) != NULL;
    if (!complete)
        stop(builder, OUT_OF_MEMORY);
}

static void XMLCALL on_end(void *data, const XML_Char *name)
{
    struct builder *builder = data;
    (void)name;
    if (builder->fault)
        return;
    struct buf *text = &builder->current->text;
    if (text->length > 0 && text->data[text->length - 1] == ' ')
        text->data[--text->length] = '\0';
    builder->current = builder->current->parent;
    builder->depth--;
}

static void XMLCALL on_text(void *data, const XML_Char *text, int length)
{
    struct builder *builder = data;
    struct xml_node *doc = builder->fault ? NULL : builder->current;
    while (doc && strcmp(doc->name, "Doc") != 0)
        doc = doc->parent;

    for (int i = 0; doc && i < length; i++) {
        if (!isspace((unsigned char)text[i]))
            buf_append(&doc->text, &text[i], 1);
        else if (doc->text.length > 0 && doc->text.data[doc->text.length - 1] != ' ')
            buf_puts(&doc->text, " ");
    }
}

/* Entities can expand without bound or name other files, and SDT needs none. */
static void XMLCALL on_doctype(void *data, const XML_Char *name, const XML_Char *system_id,
                               const XML_Char *public_id, int has_internal_subset)
{
    (void)name;
    if (has_internal_subset || system_id || public_id)
        stop(data, "a DOCTYPE with declarations is not supported; remove it");
}

static void build(struct builder *builder, const char *text, const char *file,
                  struct diag_list *problems)
{
    XML_SetUserData(builder->parser, builder);
    XML_SetElementHandler(builder->parser, on_start, on_end);
    XML_SetCharacterDataHandler(builder->parser, on_text);
    XML_SetStartDoctypeDeclHandler(builder->parser, on_doctype);
    if (XML_Parse(builder->parser, text, (int)strlen(text), XML_TRUE) == XML_STATUS_OK)
        return;

    int line = expat_current_line(builder->parser);
    if (builder->fault)
        diag_add(problems, file, line, "%s", builder->fault);
    else
        diag_add(problems, file, line, "this is not well-formed XML (%s); correct it here",
                 XML_ErrorString(XML_GetErrorCode(builder->parser)));
    xml_free(builder->root);
    builder->root = NULL;
}

/* Any bytes read as Windows-1252, so only a file that declares it, or Latin-1, is read so. */
static enum text_fallback declared_fallback(const char *bytes, size_t length)
{
    const char *end = length > 0 ? memchr(bytes, '>', length) : NULL;
    char declaration[MAX_DECLARATION];

    snprintf(declaration, sizeof declaration, "%.*s", end ? (int)(end - bytes) : 0,
             end ? bytes : "");
    bool western = strstr(declaration, "1252") || strstr(declaration, "8859-1\"") ||
                   strstr(declaration, "8859-1'");
    return western ? TEXT_WINDOWS_1252 : TEXT_UNICODE_ONLY;
}

struct xml_node *xml_parse(const char *bytes, size_t length, const char *file,
                           struct diag_list *problems)
{
    if (length > MAX_SIZE) {
        diag_add(problems, file, 0, "the file has more than %zu bytes; keep only the device's part",
                 MAX_SIZE);
        return NULL;
    }
    /* The bytes decide the encoding, as editors change it and leave the declaration alone. */
    char *text = text_decode(bytes, length, declared_fallback(bytes, length), file, problems);
    if (!text)
        return NULL;

    struct builder builder = {.parser = XML_ParserCreate("UTF-8")};
    if (builder.parser)
        build(&builder, text, file, problems);
    else
        diag_add(problems, file, 0, OUT_OF_MEMORY);
    XML_ParserFree(builder.parser);
    free(text);
    return builder.root;
}

void xml_free(struct xml_node *root)
{
    while (root) {
        struct xml_node *next = root->next;
        xml_free(root->child);
        cJSON_Delete(root->attributes);
        buf_free(&root->text);
        free(root->name);
        free(root);
        root = next;
    }
}

const struct xml_node *xml_child(const struct xml_node *node, const char *name)
{
    const struct xml_node *child = node ? node->child : NULL;
    while (child && strcmp(child->name, name) != 0)
        child = child->next;
    return child;
}

const struct xml_node *xml_first_in(const struct xml_node *node, const char *list)
{
    const struct xml_node *parent = xml_child(node, list);
    return parent ? parent->child : NULL;
}

const char *xml_attribute(const struct xml_node *node, const char *name)
{
    return node ? json_string(node->attributes, name) : NULL;
}

void xml_append_name(struct buf *out, const char *label)
{
    if (!isalpha((unsigned char)label[0]))
        buf_puts(out, "_");
    for (; *label; label++)
        buf_append(out, isalnum((unsigned char)*label) || strchr("-.", *label) ? label : "_", 1);
}
