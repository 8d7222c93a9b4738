/* The cse, ae and mqtt sections. No message here repeats a URL, which might hold a password. */
#include "ipe/app/config/loader.h"

#include "base/text.h"
#include "ipe/app/config/syntax.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_AE_NAME "modbus-ipe"
#define DEFAULT_LISTEN "127.0.0.1:8090"
#define MAX_SECRET_FILE 16384

static const char *const cse_keys[] = {"url",          "id",        "timeout", "tls",    "username",
                                       "passwordFile", "tokenFile", "dialect", "writes", NULL};
static const char *const ae_keys[] = {"name", "id", "listen", "url", NULL};
static const char *const mqtt_keys[] = {"url", "use", "tls", "username", "passwordFile", NULL};
static const char *const tls_keys[] = {"ca", "cert", "key", "verify", NULL};
static const char *const mqtt_uses[] = {"notifications", "all", NULL};

const char *const config_dialect_names[] = {"standard", "containers", "om2m", "tinyiot",
                                            "mobius",   "mobius4",    NULL};
const char *const config_write_mode_names[] = {"blocking", "notified", NULL};

enum url_path {
    PATH_REQUIRED,
    PATH_OPTIONAL,
    PATH_FORBIDDEN,
};

struct url_form {
    const char *scheme; /* with an "s" after it, TLS */
    enum url_path path;
    const char *example; /* in JSON */
};

static const struct url_form cse_url = {"http", PATH_REQUIRED, "\"http://127.0.0.1:8081/cse-mn\""};
static const struct url_form ae_url = {"http", PATH_OPTIONAL, "\"http://192.168.1.20:8090\""};
static const struct url_form mqtt_url = {"mqtt", PATH_FORBIDDEN, "\"mqtt://127.0.0.1:1883\""};

static bool is_secure(const char *url)
{
    return url[strcspn(url, ":") - 1] == 's';
}

static const char *url_fault(const char *url, const struct url_form *form)
{
    char host[HW_PATH_SIZE];
    int port = 0;

    if (strncmp(url, form->scheme, strlen(form->scheme)) != 0)
        return "has the wrong scheme";
    url += strlen(form->scheme);
    if (*url == 's')
        url++;
    if (strncmp(url, "://", 3) != 0)
        return "has the wrong scheme";
    url += 3;
    const char *path = url + strcspn(url, "/");

    if (!syntax_parse_endpoint(url, (size_t)(path - url), host, &port))
        return "has a bad host or port";
    if (form->path == PATH_REQUIRED && !*path)
        return "lacks the CSE's name";
    if (form->path == PATH_FORBIDDEN && *path)
        return "cannot have a path";
    for (; *path; path++) {
        if (!isalnum((unsigned char)*path) && !strchr("/-._~", *path))
            return "has a path that is not made of plain names";
    }
    return NULL;
}

static const char *read_url(struct loader *loader, const cJSON *section,
                            const struct url_form *form)
{
    const char *text = reader_string(&loader->reader, section, "url");
    const cJSON *node = json_member(section, "url");
    char *url = text ? loader_format(loader, "%s", text) : NULL;

    if (!url)
        return NULL;
    if (strchr(url, '@')) {
        reader_error(&loader->reader, node,
                     "the URL holds credentials, which would show in logs; remove them, and use "
                     "\"username\" and \"passwordFile\"");
        return NULL;
    }
    for (size_t length = strlen(url); length > 0 && url[length - 1] == '/'; length--)
        url[length - 1] = '\0';
    const char *fault = url_fault(url, form);

    if (!fault)
        return url;
    reader_error(&loader->reader, node, "the URL %s; write it like %s, or with %ss:// for TLS",
                 fault, form->example, form->scheme);
    return NULL;
}

/* The path stays out of the message, since people put the secret itself in its place. */
static const char *read_private_path(struct loader *loader, const cJSON *object, const char *key)
{
    const char *path = loader_path(loader, reader_string(&loader->reader, object, key));

    if (!path || !loader->with_secrets)
        return NULL;
    if (access(path, R_OK) == 0)
        return path;
    reader_error(&loader->reader, json_member(object, key),
                 "cannot read the file of \"%s\": %s; give the path, from this file's folder, of "
                 "a file that this user may read",
                 key, strerror(errno));
    return NULL;
}

static bool is_one_line(const char *text)
{
    for (const char *at = text; *at; at++) {
        if (iscntrl((unsigned char)*at))
            return false;
    }
    return *text != '\0';
}

static const char *read_secret(struct loader *loader, const cJSON *section, const char *key)
{
    const char *path = read_private_path(loader, section, key);
    struct diag_list unsaid = {0};
    const char *secret = NULL;

    if (!path)
        return NULL;
    char *text = text_read_file(path, MAX_SECRET_FILE, TEXT_UNICODE_ONLY, &unsaid);

    diag_free(&unsaid);
    if (text) {
        size_t length = strlen(text);

        while (length > 0 && strchr("\r\n", text[length - 1]))
            text[--length] = '\0';
        if (is_one_line(text))
            secret = loader_format(loader, "%s", text);
        explicit_bzero(text, length);
        free(text);
    }
    if (!secret)
        reader_error(&loader->reader, json_member(section, key),
                     "the file of \"%s\" is not one line of text; put only the secret in it", key);
    return secret;
}

static void read_security(struct loader *loader, const cJSON *section, const char *url,
                          struct m2m_security *security)
{
    const struct reader *reader = &loader->reader;
    const cJSON *tls = reader_section(reader, section, "tls", tls_keys);

    if (tls && url && !is_secure(url))
        reader_error(reader, tls,
                     "\"tls\" is given, but the URL is not encrypted; start it with %.*ss://",
                     (int)strcspn(url, ":"), url);
    security->ca_file = read_private_path(loader, tls, "ca");
    security->cert_file = read_private_path(loader, tls, "cert");
    security->key_file = read_private_path(loader, tls, "key");
    security->skip_verification = !reader_bool(reader, tls, "verify", true);
    if (json_member(tls, "key"))
        reader_require(reader, tls, "cert", "\"client.pem\"");

    security->username = reader_string(reader, section, "username");
    security->password = read_secret(loader, section, "passwordFile");
    if (json_member(section, "passwordFile"))
        reader_require(reader, section, "username", "\"gateway\"");
}

static void read_dialect(struct loader *loader, const cJSON *cse)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;

    config->dialect = (enum config_dialect)reader_choice(
        reader, cse, "dialect", config_dialect_names, CONFIG_DIALECT_STANDARD);
    bool can_block = config->dialect == CONFIG_DIALECT_STANDARD;

    config->write_mode = (enum config_write_mode)reader_choice(
        reader, cse, "writes", config_write_mode_names,
        can_block ? CONFIG_WRITES_BLOCKING : CONFIG_WRITES_NOTIFIED);
    if (config->write_mode == CONFIG_WRITES_BLOCKING && !can_block)
        reader_error(
            reader, json_member(cse, "writes"),
            "the dialect \"%s\" has no blocking updates; write \"notified\", or remove \"writes\"",
            config_dialect_names[config->dialect]);
}

static void read_cse(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct m2m_settings *settings = &loader->config->cse;
    const cJSON *cse = reader_section(reader, root, "cse", cse_keys);
    const char *id = reader_string(reader, cse, "id");

    reader_require(reader, cse, "url", cse_url.example);
    settings->url = read_url(loader, cse, &cse_url);
    settings->cse_id = id && id[0] == '/' ? id + 1 : id;
    if (id && !reader_is_name(settings->cse_id))
        reader_error(reader, json_member(cse, "id"),
                     "\"%s\" is not a CSE-ID; write it like \"id-mn\"", id);
    settings->timeout = reader_duration(reader, cse, "timeout", 100 * USEC_PER_MS,
                                        10 * LOADER_MINUTE, 15 * USEC_PER_SEC);
    read_dialect(loader, cse);

    read_security(loader, cse, settings->url, &settings->security);
    settings->security.token = read_secret(loader, cse, "tokenFile");
    if (json_member(cse, "username") && json_member(cse, "tokenFile"))
        reader_error(reader, json_member(cse, "tokenFile"),
                     "a request carries a token or a user name, not both; remove \"tokenFile\" or "
                     "\"username\"");
    else if (json_member(cse, "username"))
        reader_require(reader, cse, "passwordFile", "\"cse.password\"");
}

static void read_mqtt(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct m2m_settings *settings = &loader->config->cse;
    const cJSON *mqtt = reader_section(reader, root, "mqtt", mqtt_keys);

    if (!mqtt)
        return;
    reader_require(reader, mqtt, "url", mqtt_url.example);
    settings->mqtt_url = read_url(loader, mqtt, &mqtt_url);
    settings->binding = reader_choice(reader, mqtt, "use", mqtt_uses, 0) == 0
                            ? M2M_MQTT_NOTIFICATIONS
                            : M2M_MQTT_ALL;
    read_security(loader, mqtt, settings->mqtt_url, &settings->mqtt_security);
}

static const char *read_listen(struct loader *loader, const cJSON *ae)
{
    const cJSON *node = json_member(ae, "listen");
    char host[HW_PATH_SIZE];
    int port = 0;

    if (!node)
        return loader->config->cse.binding == M2M_HTTP ? DEFAULT_LISTEN : NULL;
    const char *text = cJSON_IsNumber(node) ? json_number_text(node) : cJSON_GetStringValue(node);

    if (text) {
        const char *bare = text[0] == ':' ? text + 1 : text;

        if (syntax_parse_port(bare, strlen(bare), &port))
            return loader_format(loader, "127.0.0.1:%d", port);
        if (syntax_parse_endpoint(text, strlen(text), host, &port) && port != 0)
            return text;
    }
    reader_error(&loader->reader, node,
                 "\"listen\" is not an address with a port from 1 to 65535; write it like \"%s\"",
                 DEFAULT_LISTEN);
    return NULL;
}

static void read_ae(struct loader *loader, const cJSON *root)
{
    const struct reader *reader = &loader->reader;
    struct config *config = loader->config;
    const cJSON *ae = reader_section(reader, root, "ae", ae_keys);
    const char *name = reader_name(reader, ae, "name");
    const char *id = reader_name(reader, ae, "id");

    config->ae_name = name ? name : DEFAULT_AE_NAME;
    config->cse.ae_id = id ? id : loader_format(loader, "C%s", config->ae_name);
    if (id && (!strchr("CS", id[0]) || !id[1]))
        reader_error(reader, json_member(ae, "id"),
                     "\"%s\" is not an AE-ID, which is C or S and then a name; write \"C%s\"", id,
                     id);
    config->cse.listen = read_listen(loader, ae);
    config->cse.public_url =
        read_url(loader, ae, config->cse.binding == M2M_HTTP ? &ae_url : &mqtt_url);
}

void loader_read_uplink(struct loader *loader, const cJSON *root)
{
    read_cse(loader, root);
    read_mqtt(loader, root);
    read_ae(loader, root);
}
