// SPDX-License-Identifier: GPL-2.0
#include <linux/gokalloc.h>
#include <linux/module.h>

static int __init words_init(void)
{
	char text[] = "the quick brown fox jumps over the lazy dog", *rest = text;
	size_t n = 0, bytes = 0;
	void *words[9];

	while (rest && n < ARRAY_SIZE(words)) {
		/* Each copy takes just its own length, in a shared block. */
		words[n] = gokstrdup(strsep(&rest, " "), GFP_KERNEL);
		bytes += goksize(words[n++]);
	}
	pr_info("words: %zu words in %zu bytes\n", n, bytes);
	gokfree_bulk(n, words);
	return 0;
}
module_init(words_init);

static void __exit words_exit(void)
{
}
module_exit(words_exit);

MODULE_DESCRIPTION("An example of gokalloc's tiny objects");
MODULE_LICENSE("GPL");
