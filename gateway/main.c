/* The command line. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "adapters/rest/catalog.h"
#include "gateway/base/loop.h"
#include "gateway/base/text.h"
#include "gateway/process/commands.h"
#include "gateway/process/runtime.h"

enum { EXIT_USAGE = 2 };

#define DEFAULT_CONFIG "/etc/idmux/idmux.yaml"

static const char usage[] =
    "Usage: idmux COMMAND [OPTIONS]\n"
    "One /users API in front of several identity vendors.\n"
    "\n"
    "Commands:\n"
    "  serve               run the gateway; SIGHUP reloads, SIGTERM drains and stops\n"
    "  check               report what is wrong with the configuration\n"
    "  try USER_ID         read one user, and show the request, the reply and the result;\n"
    "                      a provider's name alone shows the top of its list\n"
    "  describe TYPE       print the description of a built-in directory type\n"
    "  keygen              print a new random key, for a caller or for encryption_keys\n"
    "\n"
    "Options:\n"
    "  -c, --config FILE   the configuration (default " DEFAULT_CONFIG ")\n"
    "      --probe         with check: also try Redis and each provider's credentials\n"
    "  -V, --version       print the version\n"
    "  -h, --help          print this\n";

static int refuse(const char *problem, const char *word)
{
    fprintf(stderr, "idmux: %s%s\nSee `idmux --help`.\n", problem, word);
    return EXIT_USAGE;
}

/* In a group such as -xc, getopt has not moved past the word yet; only optopt names the letter. */
static int refuse_option(const char *last_word)
{
    char letter[] = {'-', (char)optopt, '\0'};

    return refuse("unknown option ", text_starts(last_word, "--") ? last_word : letter);
}

static int keygen(void)
{
    uint8_t key[KEY_SIZE];
    struct buf text = {0};

    random_bytes(key, sizeof(key));
    base64_encode(&text, key, sizeof(key), BASE64_STANDARD);
    puts(text.data);
    buf_free(&text);
    explicit_bzero(key, sizeof(key));
    return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int describe(const char *type)
{
    const char *text = catalog_find(type);

    if (text != NULL) {
        fputs(text, stdout);
        return fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE;
    }
    fprintf(stderr, "idmux: %s is not a described type. These are:", type);
    for (const struct catalog_entry *entry = catalog; entry->type != NULL; entry++)
        fprintf(stderr, " %s", entry->type);
    fputs("\nSee `idmux --help`.\n", stderr);
    return EXIT_USAGE;
}

/* Names and key ids, but no secret: enough to see that the file was read as it was meant. */
static void summarize(const char *path, const struct config *config)
{
    char id[2 * KEY_ID_SIZE + 1];

    printf("%s: ok\ncallers:", path);
    for (size_t i = 0; i < config->caller_count; i++)
        printf(" %s", config->callers[i].name);

    printf("\nproviders:");
    for (size_t i = 0; i < config->provider_count; i++)
        printf(" %s (%s)", config->providers[i].name, config->providers[i].adapter->type);

    fputs(config->redis ? "\nencryption key ids:" : "", stdout);
    for (size_t i = 0; config->redis != NULL && i < config->keyring.count; i++) {
        hex_encode(id, config->keyring.keys[i].id, KEY_ID_SIZE);
        printf(" %s", id);
    }
    putchar('\n');
}

static int run(const char *command, const char *argument, const char *path, bool probing)
{
    struct buf errors = {0};
    struct config *config = config_load(path, &errors);
    int status = EXIT_SUCCESS;

    fputs(buf_text(&errors), stderr);
    buf_free(&errors);
    if (config == NULL)
        return EXIT_FAILURE;

    struct loop *loop = loop_new();
    if (loop == NULL) {
        perror("idmux");
        return EXIT_FAILURE;
    }
    loop_enter(loop);

    if (text_is(command, "serve")) {
        status = serve(path, config);
    } else if (text_is(command, "try")) {
        status = try_user(config, argument);
    } else {
        summarize(path, config);
        if (probing)
            status = probe(config);
        else
            config_release(config);
    }
    loop_free(loop);
    return status;
}

int main(int argc, char **argv)
{
    static const struct option options[] = {
        {"config", required_argument, NULL, 'c'},
        {"probe", no_argument, NULL, 'p'},
        {"version", no_argument, NULL, 'V'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    const char *path = NULL;
    bool probing = false;

    for (int option; (option = getopt_long(argc, argv, ":c:Vh", options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            if (path != NULL)
                return refuse("only one configuration can be given; the second is ", optarg);
            path = optarg;
            break;
        case 'p':
            probing = true;
            break;
        case 'V':
            puts("idmux " IDMUX_VERSION);
            return EXIT_SUCCESS;
        case 'h':
            fputs(usage, stdout);
            return EXIT_SUCCESS;
        case ':':
            return refuse("a file must follow ", argv[optind - 1]);
        default:
            return refuse_option(argv[optind - 1]);
        }
    }

    const char *command = argv[optind];
    if (command == NULL)
        return refuse("a command is needed: serve, check, try, describe or keygen", "");
    if (text_index((const char *[]){"serve", "check", "try", "describe", "keygen", NULL}, command) <
        0)
        return refuse("unknown command ", command);
    if (text_is(command, "keygen") && (path != NULL || optind + 1 < argc))
        return refuse("keygen takes no configuration and no argument", "");

    bool describing = text_is(command, "describe");
    const char *argument = NULL;
    if (describing || text_is(command, "try")) {
        if (optind + 1 == argc)
            return refuse(describing ? "describe needs a type, one of those that are built in"
                                     : "try needs a user's id, such as crm:42",
                          "");
        argument = argv[++optind];
    }
    if (describing && (path != NULL || optind + 1 < argc))
        return refuse("describe takes one type and no configuration", "");
    if (optind + 1 < argc)
        return refuse("the configuration goes after -c; unexpected argument ", argv[optind + 1]);
    if (probing && !text_is(command, "check"))
        return refuse("--probe goes with check", "");

    if (describing)
        return describe(argument);
    runtime_start();
    return text_is(command, "keygen")
               ? keygen()
               : run(command, argument, path ? path : DEFAULT_CONFIG, probing);
}
