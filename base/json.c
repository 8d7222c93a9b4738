/* cJSON's own parser forgets lines and digits, and lets through duplicate keys, invalid UTF-8 and
 * strings cut short by \u0000. So the tree is cJSON's, but it is built here. */
#include "base/json.h"

#include "base/text.h"

#include <limits.h>
#include <stdlib.h>
#include <string.h>

/* cJSON_Delete frees this as it would a bare node. A number's digits are its valuestring. */
struct located {
    cJSON node;
    int line;
};

struct parser {
    const char *at;
    const char *end;
    int line;
    size_t values;
    bool lenient; /* comments and trailing commas */
    bool failed;
    const char *file;
    struct diag_list *problems; /* or NULL */
    struct buf scratch;
};

__attribute__((format(printf, 3, 4))) static void fail_at(struct parser *parser, int line,
                                                          const char *format, ...)
{
    if (!parser->failed && parser->problems) {
        va_list arguments;
        va_start(arguments, format);
        diag_vadd(parser->problems, parser->file, line, format, arguments);
        va_end(arguments);
    }
    parser->failed = true;
}

static void fail(struct parser *parser, const char *message)
{
    fail_at(parser, parser->line, "%s", message);
}

static void *check_memory(struct parser *parser, void *memory)
{
    if (!memory)
        fail(parser, "out of memory; free some, or make the file smaller");
    return memory;
}

static char *copy_text(struct parser *parser, const char *text, size_t length)
{
    char *copy = check_memory(parser, cJSON_malloc(length + 1));
    if (copy) {
        memcpy(copy, text, length);
        copy[length] = '\0';
    }
    return copy;
}

static int peek(const struct parser *parser)
{
    return parser->at < parser->end ? (unsigned char)*parser->at : -1;
}

static bool take(struct parser *parser, const char *word)
{
    size_t length = strlen(word);
    if ((size_t)(parser->end - parser->at) < length || memcmp(parser->at, word, length) != 0)
        return false;
    parser->at += length;
    return true;
}

static bool take_line_end(struct parser *parser)
{
    if (!take(parser, "\n") && !take(parser, "\r\n") && !take(parser, "\r"))
        return false;
    parser->line += parser->line < INT_MAX;
    return true;
}

static void skip_block_comment(struct parser *parser)
{
    int line = parser->line;
    while (!take(parser, "*/")) {
        if (peek(parser) < 0) {
            fail_at(parser, line, "this comment never ends; close it with */");
            return;
        }
        if (!take_line_end(parser))
            parser->at++;
    }
}

static void skip_space(struct parser *parser)
{
    for (;;) {
        int next = peek(parser);
        if (next == ' ' || next == '\t') {
            parser->at++;
        } else if (next == '\n' || next == '\r') {
            take_line_end(parser);
        } else if (parser->lenient && next == '/' && take(parser, "//")) {
            while (peek(parser) >= 0 && peek(parser) != '\n' && peek(parser) != '\r')
                parser->at++;
        } else if (parser->lenient && next == '/' && take(parser, "/*")) {
            skip_block_comment(parser);
        } else {
            return;
        }
    }
}

/* Reports what stands where `expected` should, with a remedy for the usual slips. */
static void fail_unexpected(struct parser *parser, const char *expected, const char *remedy)
{
    int next = peek(parser);
    if (next < 0)
        fail_at(parser, parser->line, "the text ends where %s should be; complete it", expected);
    else if (next == '\'' || take(parser, "\xE2\x80\x9C") || take(parser, "\xE2\x80\x9D"))
        fail(parser, "this kind of quotation mark is not JSON; use the straight double one, \"");
    else if (take(parser, "\xC2\xA0"))
        fail(parser, "there is a no-break space here; replace it with an ordinary space");
    else if (next == '#')
        fail(parser, "# does not start a comment; use //");
    else
        fail_at(parser, parser->line, "found '%.*s' where %s should be; %s",
                (int)text_utf8_size(parser->at, (size_t)(parser->end - parser->at)), parser->at,
                expected, remedy);
}

/* 0, which no string may hold, also stands for a malformed escape. */
static uint32_t take_hex4(struct parser *parser)
{
    char digits[5] = "";
    if (parser->end - parser->at < 4)
        return 0;
    memcpy(digits, parser->at, 4);
    if (strspn(digits, "0123456789abcdefABCDEF") != 4)
        return 0;
    parser->at += 4;
    return (uint32_t)strtoul(digits, NULL, 16);
}

static void parse_escape(struct parser *parser)
{
    static const char names[] = "\"\\/bfnrt";
    static const char meanings[] = "\"\\/\b\f\n\r\t";
    const char *name = peek(parser) > 0 ? strchr(names, peek(parser)) : NULL;

    if (name) {
        buf_append(&parser->scratch, &meanings[name - names], 1);
        parser->at++;
        return;
    }
    uint32_t code = take(parser, "u") ? take_hex4(parser) : 0;
    if (text_is_surrogate(code))
        code = take(parser, "\\u") ? text_join_surrogates(code, take_hex4(parser)) : 0;
    if (code == 0)
        fail(parser, "this escape is not valid; write a backslash as \\\\, and other characters "
                     "as they are");
    else
        text_append_utf8(&parser->scratch, code);
}

/* Starts after the opening quote. */
static char *parse_string(struct parser *parser)
{
    parser->scratch.length = 0;
    while (!parser->failed) {
        const char *start = parser->at;
        while (peek(parser) >= 0x20 && peek(parser) != '"' && peek(parser) != '\\')
            parser->at++;
        buf_append(&parser->scratch, start, (size_t)(parser->at - start));

        if (parser->scratch.failed)
            check_memory(parser, NULL);
        else if (take(parser, "\""))
            return copy_text(parser, parser->scratch.data, parser->scratch.length);
        else if (take(parser, "\\"))
            parse_escape(parser);
        else if (peek(parser) < 0 || peek(parser) == '\n' || peek(parser) == '\r')
            fail(parser, "this string does not end on its line; close it with \"");
        else
            fail(parser, "this string holds a tab or another control character; remove it");
    }
    return NULL;
}

static bool take_digits(struct parser *parser)
{
    const char *start = parser->at;
    while (peek(parser) >= '0' && peek(parser) <= '9')
        parser->at++;
    return parser->at > start;
}

static bool take_number(struct parser *parser)
{
    take(parser, "-");
    if (!take(parser, "0") && !take_digits(parser))
        return false;
    if (take(parser, ".") && !take_digits(parser))
        return false;
    if (take(parser, "e") || take(parser, "E")) {
        if (!take(parser, "+"))
            take(parser, "-");
        if (!take_digits(parser))
            return false;
    }
    int next = peek(parser);
    bool letter = (next | 0x20) >= 'a' && (next | 0x20) <= 'z';
    return !letter && next != '.' && !take_digits(parser);
}

static void parse_number(struct parser *parser, cJSON *node)
{
    const char *start = parser->at;
    if (!take_number(parser)) {
        fail(parser, "this is not a JSON number; write one like 12 or 0.5, without leading zeros, "
                     "and put \"0x10\" or \"5s\" in quotes");
        return;
    }
    node->type = cJSON_Number;
    node->valuestring = copy_text(parser, start, (size_t)(parser->at - start));
    if (node->valuestring)
        cJSON_SetNumberHelper(node, strtod(node->valuestring, NULL));
}

static int compare_members(const void *a, const void *b)
{
    const cJSON *left = *(const cJSON *const *)a;
    const cJSON *right = *(const cJSON *const *)b;
    int order = strcmp(left->string, right->string);
    return order != 0 ? order : json_line(left) - json_line(right);
}

/* Sorts, so that a peer cannot buy quadratic time with one large object. */
static void check_duplicates(struct parser *parser, const cJSON *object)
{
    size_t count = (size_t)cJSON_GetArraySize(object);
    if (count < 2)
        return;
    const cJSON **members = (const cJSON **)check_memory(parser, calloc(count, sizeof(cJSON *)));
    if (!members)
        return;

    size_t filled = 0;
    for (const cJSON *member = object->child; member; member = member->next)
        members[filled++] = member;
    qsort((void *)members, filled, sizeof(cJSON *), compare_members);
    for (size_t i = 1; i < filled; i++) {
        if (strcmp(members[i - 1]->string, members[i]->string) == 0)
            fail_at(parser, json_line(members[i]),
                    "duplicate key \"%.64s\", first given on line %d; keep only one",
                    members[i]->string, json_line(members[i - 1]));
    }
    free((void *)members);
}

static cJSON *new_node(struct parser *parser)
{
    if (++parser->values > JSON_MAX_VALUES) {
        fail_at(parser, parser->line,
                "the file has more than %d values, which would take too much memory; make it "
                "smaller, or divide it among gateways",
                JSON_MAX_VALUES);
        return NULL;
    }
    struct located *located = check_memory(parser, cJSON_malloc(sizeof *located));
    if (!located)
        return NULL;
    *located = (struct located){.line = parser->line};
    return &located->node;
}

static void parse_key(struct parser *parser, cJSON *member)
{
    if (!take(parser, "\"")) {
        fail_unexpected(parser, "a key", "put the key in double quotes");
        return;
    }
    member->string = parse_string(parser);
    skip_space(parser);
    if (!take(parser, ":"))
        fail_unexpected(parser, "':'", "put a colon between the key and its value");
    skip_space(parser);
}

/* Returns whether another element follows. */
static bool parse_separator(struct parser *parser, const cJSON *parent, const char *closer)
{
    int line = parser->line;
    skip_space(parser);
    if (take(parser, ",")) {
        skip_space(parser);
        return !(parser->lenient && take(parser, closer));
    }
    if (take(parser, closer))
        return false;

    int next = peek(parser);
    if (next < 0 || next == '}' || next == ']')
        fail_at(parser, parser->line, "the bracket opened on line %d is not closed; add %s",
                json_line(parent), closer);
    else if (next == '"' || next == '{' || next == '[')
        fail_at(parser, line, "a comma is missing after this value; add one");
    else
        fail_unexpected(parser, "a comma", "add one, or remove the stray text");
    return false;
}

static void parse_value(struct parser *parser, cJSON *node, int depth);

/* NOLINTNEXTLINE(misc-no-recursion): JSON_MAX_DEPTH bounds it */
static void parse_children(struct parser *parser, cJSON *parent, int type, int depth)
{
    const char *closer = type == cJSON_Object ? "}" : "]";

    parent->type = type;
    if (depth > JSON_MAX_DEPTH)
        fail(parser, "the brackets nest too deeply; check that each one is closed");
    skip_space(parser);
    bool more = !take(parser, closer);
    while (more && !parser->failed) {
        cJSON *child = new_node(parser);
        if (!child)
            return;
        cJSON_AddItemToArray(parent, child);
        if (type == cJSON_Object)
            parse_key(parser, child);
        if (!parser->failed)
            parse_value(parser, child, depth);
        more = parse_separator(parser, parent, closer);
    }
    if (type == cJSON_Object && !parser->failed)
        check_duplicates(parser, parent);
}

/* NOLINTNEXTLINE(misc-no-recursion): JSON_MAX_DEPTH bounds it */
static void parse_value(struct parser *parser, cJSON *node, int depth)
{
    int next = peek(parser);
    if (take(parser, "\"")) {
        node->type = cJSON_String;
        node->valuestring = parse_string(parser);
    } else if (next == '-' || (next >= '0' && next <= '9')) {
        parse_number(parser, node);
    } else if (take(parser, "{")) {
        parse_children(parser, node, cJSON_Object, depth + 1);
    } else if (take(parser, "[")) {
        parse_children(parser, node, cJSON_Array, depth + 1);
    } else if (take(parser, "true")) {
        node->type = cJSON_True;
        node->valueint = 1;
    } else if (take(parser, "false")) {
        node->type = cJSON_False;
    } else if (take(parser, "null")) {
        node->type = cJSON_NULL;
    } else {
        fail_unexpected(parser, "a value", "write a number, true, false, or text in double quotes");
    }
}

static cJSON *parse_document(struct parser *parser, const char *text, size_t length)
{
    parser->at = text;
    parser->end = text + length;
    parser->line = 1;

    skip_space(parser);
    cJSON *root = new_node(parser);
    if (root)
        parse_value(parser, root, 0);
    skip_space(parser);
    if (peek(parser) >= 0)
        fail(parser, "there is text after the last closing bracket; remove it, or look above for a "
                     "bracket too many");
    buf_free(&parser->scratch);
    if (!parser->failed)
        return root;
    cJSON_Delete(root);
    return NULL;
}

cJSON *json_parse(const char *text, size_t length)
{
    struct parser parser = {0};
    return text && text_is_utf8(text, length) ? parse_document(&parser, text, length) : NULL;
}

/* Frees `text`, which is NULL if it could not be had. */
static cJSON *load(char *text, const char *file, struct diag_list *problems)
{
    struct parser parser = {.lenient = true, .file = file, .problems = problems};
    cJSON *root = text ? parse_document(&parser, text, strlen(text)) : NULL;
    free(text);
    return root;
}

cJSON *json_load_text(const char *bytes, size_t length, const char *file,
                      struct diag_list *problems)
{
    return load(text_decode(bytes, length, TEXT_UNICODE_ONLY, file, problems), file, problems);
}

cJSON *json_load_file(const char *path, struct diag_list *problems)
{
    return load(text_read_file(path, JSON_MAX_FILE_SIZE, TEXT_UNICODE_ONLY, problems), path,
                problems);
}

int json_line(const cJSON *node)
{
    return node ? ((const struct located *)node)->line : 0;
}

const char *json_number_text(const cJSON *node)
{
    return cJSON_IsNumber(node) ? node->valuestring : NULL;
}

/* NOLINTNEXTLINE(misc-no-recursion): JSON_MAX_DEPTH bounds it */
void json_print(struct buf *out, const cJSON *node)
{
    bool object = cJSON_IsObject(node);
    if (object || cJSON_IsArray(node)) {
        buf_puts(out, object ? "{" : "[");
        for (const cJSON *child = node->child; child; child = child->next) {
            if (object)
                buf_json_key(out, child->string);
            else
                buf_json_next(out);
            json_print(out, child);
        }
        buf_puts(out, object ? "}" : "]");
    } else if (cJSON_IsString(node)) {
        buf_json_string(out, node->valuestring);
    } else if (cJSON_IsBool(node)) {
        buf_puts(out, cJSON_IsTrue(node) ? "true" : "false");
    } else {
        const char *digits = json_number_text(node);
        buf_puts(out, digits ? digits : "null");
    }
}

const cJSON *json_member(const cJSON *object, const char *key)
{
    return cJSON_IsObject(object) ? cJSON_GetObjectItemCaseSensitive(object, key) : NULL;
}

const char *json_string(const cJSON *object, const char *key)
{
    const cJSON *member = json_member(object, key);
    return cJSON_IsString(member) ? member->valuestring : NULL;
}

const cJSON *json_first(const cJSON *object, const char *key)
{
    const cJSON *member = json_member(object, key);
    return member ? member->child : NULL;
}

double json_number(const cJSON *object, const char *key)
{
    return cJSON_GetNumberValue(json_member(object, key));
}

bool json_is_true(const cJSON *object, const char *key)
{
    return cJSON_IsTrue(json_member(object, key));
}

static const char *integer_text(const cJSON *node)
{
    const char *text = json_number_text(node);
    return text && !strpbrk(text, ".eE") && node->valuedouble != 0 ? text : NULL;
}

bool json_same(const cJSON *a, const cJSON *b)
{
    const char *first = integer_text(a);
    const char *second = integer_text(b);
    return first && second ? strcmp(first, second) == 0 : cJSON_Compare(a, b, true);
}
