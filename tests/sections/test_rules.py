"""Breaks each rule in a copy of cnt.h, and expects just that to be found."""

import re
import unittest
from pathlib import Path

from header import Kind, read
from rules import check

HERE = Path(__file__).resolve().parent
HEADER = (HERE.parents[1] / "cnt.h").read_text(encoding="utf-8")
HOOKS = (HERE / "hooks.txt").read_text(encoding="utf-8")


def findings(text, hooks=HOOKS):
    return {re.sub(r"^cnt\.h:\d+: ", "", line) for line in check(text, hooks)}


def with_code(**code):
    """The header with code at the start of each section named, after its opening comment."""
    text = HEADER
    for tag, lines in code.items():
        start = text.index("\n/* [" + tag.replace("_", "-") + "]")
        end = text.index("*/\n", start) + 3
        text = f"{text[:end]}{lines}\n{text[end:]}"
    return text


def below(tag, *names, home="life"):
    return [f"[{tag}] uses {name}, which [{home}] defines below it" for name in names]


class RulesTest(unittest.TestCase):
    before = findings(HEADER)

    def expect(self, text, *wanted, hooks=HOOKS):
        self.assertEqual(findings(text, hooks) - self.before, set(wanted))

    def test_finds_each_kind_of_name_that_is_used_from_above(self):
        definitions = """
            static int cnt_impl_life_f(void) { return 0; }
            static __attribute__((unused)) int cnt_impl_a[2] = {1, 2}, *cnt_impl_b CNT_IMPL_X;
            static void (*const cnt_impl_pointer)(int);
            typedef struct cnt_impl_tag { int member; } cnt_impl_alias;
            typedef void cnt_impl_callback(void);
            enum { CNT_IMPL_FIRST = (1, 2), CNT_IMPL_NEXT };
            #define CNT_IMPL_MACRO(x) x"""
        names = ["cnt_impl_life_f", "cnt_impl_a", "cnt_impl_b", "cnt_impl_pointer"]
        names += ["struct cnt_impl_tag", "cnt_impl_alias", "cnt_impl_callback"]
        names += ["CNT_IMPL_FIRST", "CNT_IMPL_NEXT", "CNT_IMPL_MACRO"]
        body = "".join(f"(void)sizeof({name});" for name in names)
        user = f"static void cnt_impl_debug_f(void) {{ {body} }}"
        self.expect(with_code(debug=user, life=definitions), *below("debug", *names))

    def test_sees_every_branch_and_the_bodies_of_macros(self):
        user = """
            #if 0
            static int cnt_impl_debug_f(int a) { a = CNT_IMPL_A;
            #elif CNT_IMPL_B
            static int cnt_impl_debug_f(long a) { a = CNT_IMPL_C;
            #else
            static int cnt_impl_debug_f(char a) { a = CNT_IMPL_D;
            #endif
                return a;
            }
            #define CNT_IMPL_LONG \\
                CNT_IMPL_E"""
        names = [f"CNT_IMPL_{letter}" for letter in "ABCDE"]
        definitions = "#if 1\n#else\n" + "".join(f"#define {n} 1\n" for n in names) + "#endif"
        self.expect(with_code(debug=user, life=definitions), *below("debug", *names))

    def test_a_stand_in_for_one_branch_does_not_hide_the_other(self):
        user = """
            #ifdef CNT_IMPL_MODEL
            #define cnt_impl_life_f() 0
            #endif
            static void cnt_impl_debug_f(void) { cnt_impl_life_f(); }"""
        text = with_code(debug=user, life="static void cnt_impl_life_f(void) {}")
        self.expect(text, *below("debug", "cnt_impl_life_f"))

    def test_comments_strings_prototypes_and_opaque_pointers_are_no_uses(self):
        user = """
            /* cnt_impl_life_f(); */ // cnt_impl_life_f();
            static const char *cnt_impl_text = "\\" cnt_impl_life_f() { fork";
            static void cnt_impl_life_f(struct cnt_impl_tag *pointer);"""
        definitions = "struct cnt_impl_tag { int a; };\nstatic void cnt_impl_life_f(void) {}"
        self.expect(with_code(debug=user, life=definitions))

    def test_only_the_interface_may_call_through_a_prototype(self):
        text = with_code(
            status="void cnt_new(void);\nstatic inline void cnt_newer(void) { cnt_new(); }",
            debug="static void cnt_impl_debug_f(void) { cnt_new(); }",
            life="void cnt_new(void) {}",
        )
        self.expect(text, *below("debug", "cnt_new"))

    def test_a_prototype_does_not_excuse_an_inline_function_below(self):
        text = with_code(
            status="static inline void cnt_a(void);\nstatic inline void cnt_b(void) { cnt_a(); }",
            generic="static inline void cnt_a(void) {}",
        )
        self.expect(text, *below("status", "cnt_a", home="generic"))

    def test_a_hook_excuses_one_section_and_must_be_needed(self):
        call = "static void cnt_impl_%s_f(void) { cnt_impl_life_f(); }"
        text = with_code(debug=call % "debug", stat=call % "stat", life=call % "life")
        hooks = HOOKS + "[debug] cnt_impl_life_f why\n[debug] cnt_impl_gone why\n"
        stale = "hooks.txt: [debug] needs no cnt_impl_gone"
        self.expect(text, *below("stat", "cnt_impl_life_f"), stale, hooks=hooks)

    def test_the_map_lists_exactly_the_chapters_in_order(self):
        wrong = "the map does not list exactly the chapters, in order"
        self.expect(re.sub(r" \* +5\. Sums .*\n", "", HEADER), wrong)
        self.expect(HEADER.replace("Chapter 5. Sums", "Chapter 5. Totals"), wrong)

    def test_a_chapter_gives_its_design_and_lists_exactly_its_sections_in_order(self):
        def sketch(listed, tags, design=" * A design.\n", early=""):
            entries = "".join(f" *   [{tag}]  A job\n" for tag in listed)
            sections = "".join(f"/* [{tag}] A job */\n" for tag in tags)
            chapter = f"/* Chapter 1. All ==\n{design}{entries} */\n{sections}"
            code = "#if CNT_IMPLEMENTATION\n#endif\n"
            return findings(f"/*\n *   1. All   Of it\n */\n{early}{chapter}{code}", "")

        self.assertEqual(sketch("ab", "ab"), set())
        self.assertEqual(sketch("a", "ab"), {"[b] has no line of its own in its chapter's list"})
        self.assertEqual(sketch("ab", "a"), {"chapter 1. All lists [b], which is no section of it"})
        self.assertEqual(sketch("ba", "ab"), {"chapter 1. All lists its sections out of order"})
        self.assertEqual(sketch("aa", "aa"), {"[a] shares its tag with another section"})
        self.assertEqual(sketch("a", "a", ""), {"chapter 1. All has no paragraph on its design"})
        self.assertEqual(sketch("a", "a", early="/* [b] A job */\n"), {"[b] is in no chapter"})

    def test_the_reference_has_no_private_name_even_in_a_comment(self):
        text = with_code(status="/* See cnt_impl_a. */\n#define CNT_IMPL_B 1")
        why = "[status] names %s, which is private, in the reference"
        self.expect(text, why % "cnt_impl_a", why % "CNT_IMPL_B")

    def test_the_reference_mentions_every_public_function_and_macro(self):
        code = "void cnt_new(void) {}\n#define CNT_NEW_INIT {0}"
        why = "[life] defines %s, which the reference does not mention"
        self.expect(with_code(life=code), why % "cnt_new", why % "CNT_NEW_INIT")
        self.expect(with_code(life=code, status="void cnt_new(void); /* or CNT_NEW_INIT */"))

    def test_a_section_may_have_400_lines_and_no_more(self):
        _, first, last = next(s for s in read(HEADER).sections if s.tag == "debug")
        room = 400 - (last - first + 1)
        self.expect(with_code(debug="\n" * (room - 1)))
        self.expect(with_code(debug="\n" * room), "[debug] has 401 lines, which is over 400")

    def test_a_private_function_is_named_for_its_section(self):
        wrong = ["cnt_impl_life_f", "cnt_impl_debugger_f", "helper", "cnt_hidden"]
        code = "".join(f"static void {name}(void) {{}}\n" for name in wrong)
        wanted = [f"[debug] {name} does not begin with cnt_impl_debug_" for name in wrong]
        self.expect(with_code(debug=code), *wanted)

    def test_only_fork_tests_for_a_fork(self):
        test = "static int cnt_impl_%s_after_fork(void) { return home->forked || getpid(); }"
        why = "[debug] uses %s, but only [fork] tests for a fork"
        text = with_code(debug=test % "debug", fork=test % "fork")
        self.expect(text, why % "forked", why % "getpid")

    def test_only_the_platform_tests_the_system(self):
        platform = """
            #ifdef __sun
            #else
            #define CNT_IMPL_MOON
            #define CNT_IMPL_HAS_TIDES 1
            #endif
            #define CNT_IMPL_WIDE (__SIZEOF_POINTER__ == 8)"""
        other = """
            #if defined(__cplusplus) || CNT_IMPL_HAS_TIDES || defined(CNT_DEBUG)
            #elif defined(__riscv) || defined(MAP_STACK) || CNT_IMPL_WIDE
            #ifndef CNT_IMPL_MOON
            #endif
            #endif"""
        names = ("__riscv", "MAP_STACK", "CNT_IMPL_WIDE", "CNT_IMPL_MOON")
        wanted = [f"[debug] tests {name} outside the platform's sections" for name in names]
        self.expect(with_code(compiler=platform, debug=other), *wanted)

    def test_refuses_a_header_that_it_cannot_follow(self):
        for code in ("static void cnt_impl_life_f(void) {{{", "#if 1", "#endif"):
            with self.assertRaises(ValueError):
                read(with_code(life=code))

    def test_misses_no_function_that_begins_a_line(self):
        seen = {d.name for d in read(HEADER).definitions if d.kind == Kind.FUNCTION}
        written = set(re.findall(r"^[a-zA-Z][^\n(=;]*\b(cnt_\w+)\([^;{]*\) \{", HEADER, re.M))
        self.assertGreater(len(written), 200)
        self.assertEqual(written - seen, set())
