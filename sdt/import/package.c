#include "sdt/import/package.h"

#include "base/memory.h"

#include <expat.h>
#include <stdlib.h>
#include <string.h>
#include <unzip.h>

#define MAX_UNPACKED ((size_t)64 << 20)
#define MAX_DEPTH 64
/* The longest tag. expat keeps a tag whole, and scans it again with each chunk. */
#define MAX_TOKEN ((size_t)1 << 20)
#define CHUNK_SIZE 16384
#define IGNORE_CASE 2 /* of unzLocateFile */
#define TOO_LARGE                                                                                  \
    "this workbook unpacks to more than 64 MiB; save the table's sheet alone, or as CSV"

struct package {
    const char *bytes;
    size_t length;
    size_t position;
    size_t unpacked;
    unzFile archive;
};

struct parse {
    XML_Parser parser;
    const struct package_handlers *handlers;
    void *context;
    int depth;
    size_t unparsed; /* bytes given to expat since it last reported a tag or text */
};

static voidpf memory_open(voidpf package, const char *name, int mode)
{
    (void)name;
    (void)mode;
    return package;
}

static uLong memory_read(voidpf opaque, voidpf stream, void *to, uLong size)
{
    struct package *package = opaque;
    size_t left = package->length - package->position;
    size_t count = size < left ? size : left;

    (void)stream;
    memcpy(to, package->bytes + package->position, count);
    package->position += count;
    return count;
}

static long memory_tell(voidpf opaque, voidpf stream)
{
    (void)stream;
    return (long)((struct package *)opaque)->position;
}

static long memory_seek(voidpf opaque, voidpf stream, uLong offset, int origin)
{
    struct package *package = opaque;
    size_t from = origin == ZLIB_FILEFUNC_SEEK_CUR ? package->position : 0;

    (void)stream;
    from = origin == ZLIB_FILEFUNC_SEEK_END ? package->length : from;
    if (offset > package->length - from)
        return -1;
    package->position = from + offset;
    return 0;
}

static int memory_succeed(voidpf opaque, voidpf stream)
{
    (void)opaque;
    (void)stream;
    return 0;
}

struct package *package_open(const char *bytes, size_t length)
{
    struct package *package = memory_zeroed(1, sizeof *package);
    zlib_filefunc_def functions = {
        .zopen_file = memory_open,
        .zread_file = memory_read,
        .ztell_file = memory_tell,
        .zseek_file = memory_seek,
        .zclose_file = memory_succeed,
        .zerror_file = memory_succeed,
        .opaque = package,
    };

    package->bytes = bytes;
    package->length = length;
    package->archive = unzOpen2("", &functions);
    if (package->archive)
        return package;
    free(package);
    return NULL;
}

void package_close(struct package *package)
{
    if (package)
        unzClose(package->archive);
    free(package);
}

bool package_has(struct package *package, const char *part)
{
    return unzGoToFirstFile(package->archive) == UNZ_OK &&
           unzLocateFile(package->archive, part, IGNORE_CASE) == UNZ_OK;
}

static const char *local_name(const char *name)
{
    const char *colon = strrchr(name, ':');
    return colon ? colon + 1 : name;
}

const char *package_attribute(const char **attributes, const char *name)
{
    for (; attributes[0]; attributes += 2) {
        if (strcmp(local_name(attributes[0]), name) == 0)
            return attributes[1];
    }
    return "";
}

static void XMLCALL on_start(void *data, const XML_Char *name, const XML_Char **attributes)
{
    struct parse *parse = data;

    parse->unparsed = 0;
    if (++parse->depth > MAX_DEPTH)
        XML_StopParser(parse->parser, XML_FALSE);
    else if (parse->handlers->start)
        parse->handlers->start(parse->context, local_name(name), attributes);
}

static void XMLCALL on_end(void *data, const XML_Char *name)
{
    struct parse *parse = data;

    parse->depth--;
    if (parse->handlers->end)
        parse->handlers->end(parse->context, local_name(name));
}

static void XMLCALL on_text(void *data, const XML_Char *text, int length)
{
    struct parse *parse = data;

    parse->unparsed = 0;
    if (parse->handlers->text)
        parse->handlers->text(parse->context, text, (size_t)length);
}

/* Entities can expand without bound, and a workbook has none. */
static void XMLCALL on_doctype(void *data, const XML_Char *name, const XML_Char *system_id,
                               const XML_Char *public_id, int has_internal_subset)
{
    (void)name;
    (void)system_id;
    (void)public_id;
    (void)has_internal_subset;
    XML_StopParser(((struct parse *)data)->parser, XML_FALSE);
}

/* Counts the bytes as they come, since the size that the archive states may be false. */
static const char *feed(struct package *package, struct parse *parse)
{
    char chunk[CHUNK_SIZE];

    for (int size = 1; size > 0;) {
        size = unzReadCurrentFile(package->archive, chunk, sizeof chunk);
        if (size < 0 || parse->unparsed > MAX_TOKEN)
            return PACKAGE_DAMAGED;
        package->unpacked += (size_t)size;
        parse->unparsed += (size_t)size;
        if (package->unpacked > MAX_UNPACKED)
            return TOO_LARGE;
        if (XML_Parse(parse->parser, chunk, size, size == 0) != XML_STATUS_OK)
            return PACKAGE_DAMAGED;
    }
    return NULL;
}

const char *package_parse(struct package *package, const char *part,
                          const struct package_handlers *handlers, void *context)
{
    if (!package_has(package, part) || unzOpenCurrentFile(package->archive) != UNZ_OK)
        return PACKAGE_DAMAGED;
    struct parse parse = {
        .parser = XML_ParserCreate(NULL), .handlers = handlers, .context = context};
    if (!parse.parser)
        memory_exhausted();
    XML_SetUserData(parse.parser, &parse);
    XML_SetElementHandler(parse.parser, on_start, on_end);
    XML_SetCharacterDataHandler(parse.parser, on_text);
    XML_SetStartDoctypeDeclHandler(parse.parser, on_doctype);

    const char *fault = feed(package, &parse);
    XML_ParserFree(parse.parser);
    bool checksum_holds = unzCloseCurrentFile(package->archive) == UNZ_OK;
    return fault || checksum_holds ? fault : PACKAGE_DAMAGED;
}
