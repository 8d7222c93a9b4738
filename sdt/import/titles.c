/* What a column's title may stand for. */
#include "sdt/import/importer.h"

#include "sdt/import/number.h"
#include "sdt/import/words.h"

#include <stdio.h>
#include <string.h>

/* A title that is listed for several fields is told by its cells, in this order. */
static const char *const titles[] = {
    [FIELD_ADDRESS] = "address addresses addr adr adresse adres direccion indirizzo endereco "
                      "register registers reg registro registre registeraddress registeraddr "
                      "regaddr regaddress registeradresse registernumber registerno regno "
                      "dataaddress reference ref hex hexadecimal dec decimal addressoffset "
                      "registeroffset pointaddress registerid",
    [FIELD_TABLE] = "table tabelle registertable registertype regtype registertyp registerkind "
                    "objecttype object area memoryarea space bank type typ tipo kind register",
    [FIELD_FUNCTION] = "fc function functions functioncode functioncodes func funccode "
                       "funktionscode readfunction readfc",
    [FIELD_TYPE] =
        "type typ tipo datatype dtype datentyp typededonnees tipodedato valuetype format "
        "dataformat formato encoding registertype kind register size sizeofvariable variablesize "
        "variabletype vartype",
    [FIELD_REGISTERS] = "words word wordcount registers regs registercount regcount "
                        "numberofregisters noofregisters numregisters numberofwords",
    [FIELD_BYTES] = "bytes byte bytecount numberofbytes",
    [FIELD_LENGTH] = "length len size count quantity qty datalength datasize lange laenge anzahl "
                     "longueur taille",
    [FIELD_END] = "end endaddress endaddr addressend addrend lastaddress endregister registerend "
                  "lastregister endadresse",
    [FIELD_SIGN] = "sign signed signedness signedunsigned vorzeichen",
    [FIELD_BITS] = "bit bits bitposition bitnumber bitno bitfield bitoffset bitindex",
    [FIELD_ORDER] = "order wordorder byteorder endian endianness endianess swap wordswap",
    [FIELD_SCALE] = "scale scaling scalefactor scalingfactor factor faktor facteur fattore gain "
                    "skalierung echelle escala coefficient coef times ratio sf multiplier mult "
                    "multiplyby multiplikator resolution auflosung divisor divider divideby teiler "
                    "decimals decimalplaces exponent divisionfactor division multiplicationfactor",
    [FIELD_OFFSET] = "offset valueoffset bias",
    [FIELD_FORMULA] = "formula formel transform",
    [FIELD_UNIT] = "unit units uom unitofmeasure unitofmeasurement engineeringunit "
                   "engineeringunits einheit unite "
                   "unidad unita unidade",
    [FIELD_ACCESS] =
        "access accesstype accessmode rw rorw readwrite writeread permission permissions rights "
        "mode attribute zugriff acces acceso accesso type",
    [FIELD_WRITABLE] = "writable writeable write rw",
    [FIELD_READ_ONLY] = "readonly ro",
    [FIELD_MIN] = "min minimum minvalue lowerlimit",
    [FIELD_MAX] = "max maximum maxvalue upperlimit",
    [FIELD_INVALID] = "invalid invalidvalue nan nanvalue nodata",
    [FIELD_NAME] = "name names variable variablename parameter parametername param signal "
                   "signalname tag tagname point pointname datapoint label registername field "
                   "fieldname item measurement bezeichnung nom nombre nome register quantity",
    [FIELD_ALIAS] = "title titel documentedname designation objectdesignation",
    [FIELD_DESCRIPTION] = "description desc comment comments note notes remark remarks meaning "
                          "details definition content beschreibung bemerkung kommentar commentaire "
                          "descripcion descrizione function",
    [FIELD_MODULE] = "module group category section gruppe groupe grupo",
    [FIELD_RANGE] = "range valuerange values limits wertebereich plage rango",
    [FIELD_IGNORE] =
        "no nr index id default defaultvalue example value page version poll readinterval "
        "slave slaveid unitid mode attribute item order",
};

static unsigned fields_of_key(const char *key)
{
    unsigned fields = 0;
    for (int field = 0; field <= FIELD_IGNORE; field++)
        fields |= (unsigned)words_is(key, titles[field]) << field;
    return fields;
}

/* Tries the key as it is, then without the words that only say how an address is written. */
static unsigned fields_of_text(const char *text)
{
    char key[WORDS_KEY_SIZE];
    unsigned fields = fields_of_key(words_fold(text, key));

    words_remove(key, "modbus");
    fields = fields ? fields : fields_of_key(key);
    words_remove(key, "hexadecimal hex decimal dec dez starting start protocol pdu zerobased "
                      "onebased 0based 1based base10 base16 base0 base1");
    return fields ? fields : fields_of_key(key) & 1U << FIELD_ADDRESS;
}

/* Of titles such as "dbus-unit". Only a name or a unit is safe to take so: "Slave address" and
 * "Device type" are not what they end in. */
static unsigned fields_of_ending(const char *title)
{
    const char *last = title + strlen(title);
    char key[WORDS_KEY_SIZE];

    while (last > title && !strchr(" -_", last[-1]))
        last--;
    if (words_is(words_fold(last, key), "unit units"))
        return words_has(words_fold(title, key), "slave device") ? 0 : 1U << FIELD_UNIT;
    return words_is(key, "name") && words_has(words_fold(title, key), "pointname")
               ? 1U << FIELD_ALIAS
               : 0;
}

unsigned import_title_fields(const char *title)
{
    char key[WORDS_KEY_SIZE];
    char stem[WORDS_KEY_SIZE];
    char plain[WORDS_KEY_SIZE * 2];

    title = words_plain_brackets(title, plain, sizeof plain);
    if (strcmp(title, "#") == 0)
        return 1U << FIELD_IGNORE;
    snprintf(stem, sizeof stem, "%.*s", (int)strcspn(title, "(["), title);
    unsigned fields = fields_of_text(title);
    fields = fields ? fields : fields_of_text(stem);
    fields = fields ? fields : fields_of_ending(title);

    words_fold(title, key);
    if (fields & 1U << FIELD_LENGTH && words_has(key, "byte"))
        return 1U << FIELD_BYTES;
    if (fields & 1U << FIELD_LENGTH && words_has(key, "word reg"))
        return 1U << FIELD_REGISTERS;
    return fields;
}

bool import_cell_fits(enum import_field field, const char *cell)
{
    struct number_factor factor;
    struct words_type type;
    unsigned codes;
    int first;
    int second;
    bool yes;

    switch (field) {
    case FIELD_ADDRESS:
    case FIELD_END:
        return import_is_address(cell);
    case FIELD_TABLE:
        return words_table(cell, &first);
    case FIELD_FUNCTION:
        return words_functions(cell, &codes);
    case FIELD_TYPE:
        return words_type(cell, &type) && !type.any_sign; /* "2 bytes" is rather a length */
    case FIELD_REGISTERS:
    case FIELD_BYTES:
    case FIELD_LENGTH:
        return words_length(cell, &yes) > 0;
    case FIELD_BITS:
        return words_bits(cell, &first, &second);
    case FIELD_SIGN:
        return words_sign(cell, &yes);
    case FIELD_ORDER:
        return words_order(cell, &first);
    case FIELD_SCALE:
        return number_factor(cell, SDT_POINT, &factor);
    case FIELD_ACCESS:
        return words_access(cell, &first);
    case FIELD_WRITABLE:
        return words_yes_no(cell, &yes) || words_access(cell, &first);
    case FIELD_READ_ONLY:
        return words_yes_no(cell, &yes);
    case FIELD_NAME: /* "Item" may only count the rows */
        return number_count(cell) == 0;
    default:
        return true;
    }
}
