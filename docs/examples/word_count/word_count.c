/* Prints how often each word occurs in UTF-8 text files, the most frequent first. A word is a run
 * of letters and digits, and case matters. Several files are read at once, into one word_table.
 */
#define _XOPEN_SOURCE 700
#include "cnt.h"

#include "../common/program.h"
#include "word_table.h"

#include <inttypes.h>
#include <locale.h>
#include <stdatomic.h>
#include <wchar.h>
#include <wctype.h>

enum { THREADS = 4 };

static const char usage[] = "usage: word_count [-m MOST_DIFFERENT_WORDS] FILE...\n";
static struct word_table table;
static cnt_stat dropped, errors;
static char **paths;
static atomic_int next_path;
static int path_count;

/* The size of the character at `text`, or 0 if that is not UTF-8 text. */
static size_t decode(const char *text, const char *end, wchar_t *character) {
    mbstate_t state = {0};
    size_t size = mbrtowc(character, text, (size_t)(end - text), &state);
    return size <= 4 ? size : 0;
}

/* An accent or a joiner, say. The other characters of no width that turn up in text end a word: the
 * zero-width space, the byte-order mark and the marks of direction. */
static bool extends_a_word(wchar_t c) {
    bool direction = c == 0x061c || c == 0x200e || c == 0x200f || (c >= 0x202a && c <= 0x202e) ||
                     (c >= 0x2066 && c <= 0x2069);
    return wcwidth(c) == 0 && c != 0x200b && c != 0xfeff && !direction;
}

static bool count_line(const char *text, const char *end) {
    const char *word = text;
    for (size_t size = 0; text < end; text += size) {
        wchar_t character;
        if (!(size = decode(text, end, &character)))
            return false;
        if (iswalnum((wint_t)character) || (text > word && extends_a_word(character)))
            continue;
        if (text > word && word_table_add(&table, word, (size_t)(text - word)) != WORD_COUNTED)
            cnt_inc(&dropped);
        word = text + size;
    }
    return true;
}

static bool count_file(const char *path) {
    FILE *file = fopen(path, "r");
    char *line = NULL;
    size_t capacity = 0, number = 0;
    bool valid = true;
    for (ssize_t length; file && valid && (length = getline(&line, &capacity, file)) > 0;) {
        line[length] = '\n'; /* in place of the NUL, so that the last word has an end too */
        valid = count_line(line, line + length + 1);
        number++;
    }
    bool complete = valid && file && feof(file);
    bool utf16 = !valid && (!strncmp(line, "\xff\xfe", 2) || !strncmp(line, "\xfe\xff", 2));
    if (!valid)
        fprintf(stderr,
                "%s:%zu: not UTF-8 text, so the rest is left out; use iconv -f %s -t UTF-8\n", path,
                number, utf16 ? "UTF-16" : "ITS_ENCODING");
    else if (!complete)
        perror(path);
    free(line);
    if (file)
        fclose(file);
    return complete;
}

static void *work(void *unused) {
    for (int i; (i = atomic_fetch_add(&next_path, 1)) < path_count;) {
        if (!count_file(paths[i]))
            cnt_inc(&errors);
    }
    return unused;
}

typedef const struct word *entry;

static void append(entry word, void *end) { *(*(entry **)end)++ = word; }

static int by_count(const void *left, const void *right) {
    entry a = *(const entry *)left, b = *(const entry *)right;
    return a->count != b->count ? (a->count < b->count ? 1 : -1) : strcmp(a->text, b->text);
}

static bool print_words(void) {
    size_t size = (size_t)cnt_read(&table.size); /* exact, unlike cnt_read_fast */
    entry *words = calloc(size + 1, sizeof(entry)), *end = words;
    if (!words)
        return false;
    word_table_each(&table, append, &end);
    qsort(words, size, sizeof(entry), by_count);
    for (const entry *word = words; word < end; word++)
        printf("%" PRIu64 " %s\n", (*word)->count, (*word)->text);
    free(words);
    return fflush(stdout) == 0 && !ferror(stdout);
}

int main(int argc, char **argv) {
    uint64_t cap = 1000000;
    for (int option; (option = getopt(argc, argv, "m:")) != -1;) {
        if (option != 'm')
            fail_with_usage(usage);
        cap = number_option(option, CNT_LIMIT_MAX);
    }
    paths = argv + optind;
    path_count = argc - optind;
    if (!path_count)
        fail_with_usage(usage);
    if (!setlocale(LC_CTYPE, "C.UTF-8") && !setlocale(LC_CTYPE, "en_US.UTF-8"))
        fail("word_count: this system has no UTF-8 locale");
    if (!word_table_init(&table, cap))
        fail("word_count: no memory for the table");

    pthread_t threads[THREADS];
    for (int i = 0; i < THREADS; i++)
        threads[i] = start_thread(work, NULL);
    for (int i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);

    if (!print_words()) {
        perror("word_count: cannot list the words");
        cnt_inc(&errors);
    }
    fprintf(stderr, "%" PRId64 " different words, %" PRId64 " hits, %" PRId64 " misses\n",
            cnt_read(&table.size), cnt_read(&table.hits), cnt_read(&table.misses));
    if (cnt_read(&dropped))
        fprintf(stderr, "word_count: no room for %" PRId64 " words; -m is %" PRIu64 "\n",
                cnt_read(&dropped), cap);
    word_table_destroy(&table);
    return cnt_read(&errors) || cnt_read(&dropped) ? 1 : 0;
}
