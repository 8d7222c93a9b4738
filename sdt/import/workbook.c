#include "sdt/import/workbook.h"

#include "base/buf.h"
#include "base/memory.h"
#include "sdt/import/package.h"

#include <ctype.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define MAX_SHEETS 256
#define MAX_FORMATS 1024 /* of the workbook's own, by their ID */
#define MAX_CELL_TEXT 32768
#define MAX_SHEET_TEXT ((size_t)16 << 20)
#define MAX_MERGES 20000
#define MAX_ROW 1048576
#define SHARED_STRINGS "xl/sharedStrings.xml"
#define STYLES "xl/styles.xml"

/* What a number format does to a cell's meaning: nothing, a date, or 1 to 9 for zeros in front. */
enum {
    FORMAT_PLAIN = 0,
    FORMAT_DATE = 10
};

struct sheet {
    char *name;
    char *id;
    char *part;
};

/* The text of a string or a cell, as it arrives. */
struct text {
    struct buf buf;
    bool open;
    bool phonetic; /* within a reading aid, which is not part of it */
};

struct workbook {
    struct package *package;
    struct sheet sheets[MAX_SHEETS];
    int sheet_count;
    struct buf strings; /* each with its NUL */
    struct buf offsets; /* of each string, as uint32_t */
    struct text text;
    char formats[MAX_FORMATS];
    struct buf styles; /* a format for each style of cell */
    bool in_cell_styles;
};

struct sheet_reader {
    const struct workbook *workbook;
    struct grid *grid;
    struct buf pool;   /* the cells' texts, each with its NUL */
    struct buf places; /* struct place */
    struct buf merges; /* struct merge */
    struct text text;
    int row;
    int column;
    char kind; /* the first letter of the cell's type, or F for a formula's text */
    int format;
    bool has_formula;
};

struct place {
    int row;
    int column;
    size_t offset;
};

struct merge {
    int first_row;
    int last_row;
    int column;
};

static void text_start(struct text *text, const char *name)
{
    text->phonetic |= strcmp(name, "rPh") == 0;
    text->open = !text->phonetic && (strcmp(name, "t") == 0 || strcmp(name, "v") == 0);
}

static void text_end(struct text *text, const char *name)
{
    text->phonetic &= strcmp(name, "rPh") != 0;
    text->open = false;
}

static void text_add(struct text *text, const char *bytes, size_t length)
{
    if (text->open && text->buf.length < MAX_CELL_TEXT)
        buf_append(&text->buf, bytes, length);
}

/* Appends the text as a cell, with its NUL. Excel writes a control character as _x000D_. */
static void append_cell(struct buf *out, const char *text)
{
    char *copy = memory_format("%s", text);

    for (char *at = copy; (at = strstr(at, "_x00")); at++) {
        if (strspn(at + 4, "0123456789ABCDEF") == 2 && at[4] <= '1' && at[6] == '_')
            memset(at, ' ', strlen("_x000D_"));
    }
    const char *cell = grid_tidy(copy);
    buf_append(out, cell, strlen(cell) + 1);
    free(copy);
}

static void book_start(void *context, const char *name, const char **attributes)
{
    struct workbook *workbook = context;

    if (strcmp(name, "sheet") == 0 && workbook->sheet_count < MAX_SHEETS) {
        struct sheet *sheet = &workbook->sheets[workbook->sheet_count++];
        memory_set_text(&sheet->name, package_attribute(attributes, "name"));
        memory_set_text(&sheet->id, package_attribute(attributes, "id"));
    }
    for (int i = 0; strcmp(name, "Relationship") == 0 && i < workbook->sheet_count; i++) {
        struct sheet *sheet = &workbook->sheets[i];
        const char *target = package_attribute(attributes, "Target");
        if (!sheet->part && strcmp(sheet->id, package_attribute(attributes, "Id")) == 0)
            sheet->part =
                memory_format("%s%s", *target == '/' ? "" : "xl/", target + (*target == '/'));
    }
}

static void strings_start(void *context, const char *name, const char **attributes)
{
    (void)attributes;
    text_start(&((struct workbook *)context)->text, name);
}

static void strings_end(void *context, const char *name)
{
    struct workbook *workbook = context;
    uint32_t offset = (uint32_t)workbook->strings.length;

    text_end(&workbook->text, name);
    if (strcmp(name, "si") != 0)
        return;
    buf_append(&workbook->offsets, &offset, sizeof offset);
    append_cell(&workbook->strings, buf_text(&workbook->text.buf));
    buf_free(&workbook->text.buf);
}

static void strings_text(void *context, const char *text, size_t length)
{
    text_add(&((struct workbook *)context)->text, text, length);
}

static char format_of_code(const char *code)
{
    size_t zeros = strspn(code, "0");

    if (!code[zeros] && zeros < FORMAT_DATE)
        return (char)zeros;
    for (const char *at = code; *at; at++) {
        if (strchr("dmyhDMYH", *at))
            return FORMAT_DATE;
        if (*at == '"' || *at == '[')
            at += 1 + strcspn(at + 1, *at == '"' ? "\"" : "]");
        else if (strchr("\\_*", *at))
            at++;
        if (!*at)
            break;
    }
    return FORMAT_PLAIN;
}

static void styles_start(void *context, const char *name, const char **attributes)
{
    struct workbook *workbook = context;
    unsigned long id = strtoul(package_attribute(attributes, "numFmtId"), NULL, 10);

    id = id < MAX_FORMATS ? id : 0;
    if (strcmp(name, "numFmt") == 0 && id > 0)
        workbook->formats[id] = format_of_code(package_attribute(attributes, "formatCode"));
    else if (strcmp(name, "xf") == 0 && workbook->in_cell_styles)
        buf_append(&workbook->styles, &workbook->formats[id], 1);
    workbook->in_cell_styles |= strcmp(name, "cellXfs") == 0;
}

static void styles_end(void *context, const char *name)
{
    ((struct workbook *)context)->in_cell_styles &= strcmp(name, "cellXfs") != 0;
}

static const char *load(struct workbook *workbook)
{
    static const struct package_handlers book = {.start = book_start};
    static const struct package_handlers strings = {strings_start, strings_end, strings_text};
    static const struct package_handlers styles = {.start = styles_start, .end = styles_end};
    struct package *package = workbook->package;

    /* The built-in formats of dates and times. */
    for (int id = 14; id <= 58; id++)
        workbook->formats[id] =
            id <= 36 || (id >= 45 && id != 48 && id != 49) ? FORMAT_DATE : FORMAT_PLAIN;

    const char *fault = package_parse(package, "xl/workbook.xml", &book, workbook);
    if (!fault)
        fault = package_parse(package, "xl/_rels/workbook.xml.rels", &book, workbook);
    if (!fault && package_has(package, SHARED_STRINGS))
        fault = package_parse(package, SHARED_STRINGS, &strings, workbook);
    if (!fault && package_has(package, STYLES))
        fault = package_parse(package, STYLES, &styles, workbook);
    if (workbook->strings.failed || workbook->offsets.failed || workbook->styles.failed)
        memory_exhausted();
    return fault || workbook->sheet_count > 0 ? fault : PACKAGE_DAMAGED;
}

struct workbook *workbook_open(const char *bytes, size_t length, const char **fault)
{
    struct workbook *workbook = memory_zeroed(1, sizeof *workbook);

    workbook->package = package_open(bytes, length);
    *fault = workbook->package ? load(workbook) : PACKAGE_DAMAGED;
    if (!*fault)
        return workbook;
    workbook_close(workbook);
    return NULL;
}

void workbook_close(struct workbook *workbook)
{
    if (!workbook)
        return;
    for (int i = 0; i < workbook->sheet_count; i++) {
        free(workbook->sheets[i].name);
        free(workbook->sheets[i].id);
        free(workbook->sheets[i].part);
    }
    buf_free(&workbook->strings);
    buf_free(&workbook->offsets);
    buf_free(&workbook->text.buf);
    buf_free(&workbook->styles);
    package_close(workbook->package);
    free(workbook);
}

int workbook_sheet_count(const struct workbook *workbook)
{
    return workbook->sheet_count;
}

const char *workbook_sheet_name(const struct workbook *workbook, int sheet)
{
    return workbook->sheets[sheet].name;
}

/* Reads "AB12", and returns what follows. Leaves alone what the text does not give. */
static const char *scan_reference(const char *text, int *row, int *column)
{
    size_t letters = strspn(text, "ABCDEFGHIJKLMNOPQRSTUVWXYZ");
    char *end;
    long number = strtol(text + letters, &end, 10);

    if (letters > 0)
        *column = -1;
    for (size_t i = 0; i < letters && i < 3; i++)
        *column = (*column + 1) * 26 + text[i] - 'A';
    if (number > 0 && number <= MAX_ROW)
        *row = (int)number;
    return end;
}

static void fail(struct sheet_reader *reader, const char *fault)
{
    if (!reader->grid->fault)
        *reader->grid = (struct grid){.fault = fault, .fault_line = reader->row};
}

static void start_cell(struct sheet_reader *reader, const char **attributes)
{
    const struct buf *styles = &reader->workbook->styles;
    const char *type = package_attribute(attributes, "t");
    unsigned long style = strtoul(package_attribute(attributes, "s"), NULL, 10);

    reader->column++;
    scan_reference(package_attribute(attributes, "r"), &reader->row, &reader->column);
    reader->kind = (char)(strcmp(type, "str") == 0 ? 'F' : *type ? *type : 'n');
    reader->format = style < styles->length ? (unsigned char)styles->data[style] : FORMAT_PLAIN;
    reader->has_formula = false;
    buf_free(&reader->text.buf);
}

static void sheet_start(void *context, const char *name, const char **attributes)
{
    struct sheet_reader *reader = context;

    text_start(&reader->text, name);
    reader->has_formula |= strcmp(name, "f") == 0;
    if (strcmp(name, "row") == 0) {
        reader->row++;
        scan_reference(package_attribute(attributes, "r"), &reader->row, &reader->column);
        reader->column = -1;
    } else if (strcmp(name, "c") == 0) {
        start_cell(reader, attributes);
    } else if (strcmp(name, "mergeCell") == 0) {
        struct merge merge = {0};
        int last_column = 0;
        const char *rest =
            scan_reference(package_attribute(attributes, "ref"), &merge.first_row, &merge.column);
        scan_reference(rest + (*rest == ':'), &merge.last_row, &last_column);
        if (reader->merges.length == MAX_MERGES * sizeof merge)
            fail(reader, "the sheet has too many merged cells; save it as CSV");
        else if (merge.last_row > merge.first_row && merge.column < GRID_MAX_COLUMNS)
            buf_append(&reader->merges, &merge, sizeof merge);
    }
}

/* Prints the 15 digits that a spreadsheet shows. 1.125 becomes 1.1250, so that its point cannot be
 * taken for a separator of thousands. */
static void print_number(struct buf *out, const char *text, int format)
{
    char *end;
    double number = strtod(text, &end);

    if (end == text || *end) {
        buf_puts(out, text);
    } else if (format == FORMAT_DATE) { /* a spreadsheet turns a scale of 1/10 into a date */
        buf_puts(out, "(a date)");
    } else {
        buf_printf(out, "%0*.15g", format, number);
        const char *point = strchr(buf_text(out), '.');
        if (point && strlen(point) == strlen(".000"))
            buf_puts(out, "0");
    }
}

static void print_cell(struct sheet_reader *reader, struct buf *out)
{
    const struct workbook *workbook = reader->workbook;
    const char *text = buf_text(&reader->text.buf);
    unsigned long index = strtoul(text, NULL, 10);
    uint32_t offset;

    if (!*text) {
        buf_puts(out,
                 reader->has_formula && reader->kind != 'F' ? "(a formula without a result)" : "");
    } else if (reader->kind == 'n') {
        print_number(out, text, reader->format);
    } else if (reader->kind == 'b') {
        buf_puts(out, index ? "TRUE" : "FALSE");
    } else if (reader->kind != 's') {
        buf_puts(out, text);
    } else if (index < workbook->offsets.length / sizeof offset) {
        memcpy(&offset, workbook->offsets.data + index * sizeof offset, sizeof offset);
        buf_puts(out, workbook->strings.data + offset);
    } else {
        fail(reader, PACKAGE_DAMAGED);
    }
}

static void sheet_end(void *context, const char *name)
{
    struct sheet_reader *reader = context;
    struct place place = {reader->row, reader->column, reader->pool.length};
    struct buf cell = {0};

    text_end(&reader->text, name);
    if (strcmp(name, "c") != 0 || reader->grid->fault)
        return;
    print_cell(reader, &cell);
    if (cell.length > 0)
        append_cell(&reader->pool, buf_text(&cell));
    buf_free(&cell);
    if (reader->pool.length <= place.offset + 1)
        return;
    if (place.column < 0 || place.column >= GRID_MAX_COLUMNS)
        fail(reader, "this row has too many cells; remove the columns not needed");
    else if (reader->pool.length > MAX_SHEET_TEXT)
        fail(reader, "the sheet has too much text; keep the rows that the gateway should read");
    else
        buf_append(&reader->places, &place, sizeof place);
}

static void sheet_text(void *context, const char *text, size_t length)
{
    text_add(&((struct sheet_reader *)context)->text, text, length);
}

static void set_cell(struct grid_row *row, int column, const char *text)
{
    while (row->count <= column)
        row->cells[row->count++] = "";
    row->filled += !*row->cells[column];
    row->cells[column] = text;
    row->width = row->count;
}

static void fill_rows(struct sheet_reader *reader, const struct place *places, size_t count)
{
    struct grid *grid = reader->grid;
    size_t rows = 0;

    for (size_t i = 0; i < count; i++)
        rows += i == 0 || places[i].row != places[i - 1].row;
    if (rows > GRID_MAX_ROWS) {
        fail(reader, "the table has too many rows; keep those that the gateway should read");
        return;
    }
    grid->text = buf_take(&reader->pool);
    grid->rows = memory_zeroed(rows + 1, sizeof *grid->rows);
    for (size_t i = 0; i < count; i++) {
        if (i == 0 || places[i].row != places[i - 1].row)
            grid->rows[grid->count++].line = places[i].row;
        set_cell(&grid->rows[grid->count - 1], places[i].column, grid->text + places[i].offset);
    }
}

/* A cell that is merged downwards holds for each of its rows. One merged sideways stays one cell.
 */
static void fill_merged(struct grid *grid, const struct merge *merge)
{
    const char *text = "";

    for (size_t i = 0; i < grid->count && grid->rows[i].line <= merge->last_row; i++) {
        struct grid_row *row = &grid->rows[i];
        if (row->line == merge->first_row) {
            text = grid_cell(row, merge->column);
        } else if (*text) {
            set_cell(row, merge->column, text);
            row->merged |= UINT64_C(1) << merge->column;
        }
    }
}

void workbook_read_sheet(struct workbook *workbook, int sheet, struct grid *grid)
{
    static const struct package_handlers handlers = {sheet_start, sheet_end, sheet_text};
    struct sheet_reader reader = {.workbook = workbook, .grid = grid};
    const char *part = workbook->sheets[sheet].part;

    *grid = (struct grid){0};
    const char *fault =
        part ? package_parse(workbook->package, part, &handlers, &reader) : PACKAGE_DAMAGED;
    if (reader.pool.failed || reader.places.failed || reader.merges.failed)
        memory_exhausted();
    if (fault)
        *grid = (struct grid){.fault = fault};
    if (!grid->fault)
        fill_rows(&reader, (const struct place *)reader.places.data,
                  reader.places.length / sizeof(struct place));
    for (size_t i = 0; i < reader.merges.length / sizeof(struct merge); i++)
        fill_merged(grid, (const struct merge *)reader.merges.data + i);
    buf_free(&reader.pool);
    buf_free(&reader.places);
    buf_free(&reader.merges);
    buf_free(&reader.text.buf);
}
