// SPDX-License-Identifier: GPL-2.0
/* Numbers and names as text. A name is in UTF-8 if it can be, whatever the locale. */
#include "gokstat.h"

/* The result lasts for several calls, so that a row can use many. */
const char *human(long long bytes)
{
	static char buffers[8][24];
	static unsigned int next;
	char *text = buffers[next++ % ARRAY_SIZE(buffers)];
	const char *unit = "KMGTPE";
	double amount = bytes / 1024.0;

	for (; amount >= 999.5; unit++)
		amount /= 1024;
	if (bytes < 1000)
		sprintf(text, "%lld", bytes);
	else
		sprintf(text, "%.*f%c", amount < 99.95, amount, *unit);
	return text;
}

/* The bytes of the character at @text, or 0 if that is not UTF-8. Its number goes in *@code. */
static int decode(const char *text, unsigned int *code)
{
	static const unsigned int least[] = { 0, 0, 0x80, 0x800, 0x10000 };
	unsigned char first = *text;
	int length = first < 0x80 ? 1 : first < 0xc0 ? 0 : first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;

	*code = length > 1 ? first & 0xff >> length : first;
	for (int i = 1; i < length; i++) {
		if ((text[i] & 0xc0) != 0x80)
			return 0;
		*code = *code << 6 | (text[i] & 0x3f);
	}
	return *code < least[length] || *code > 0x10ffff || *code >> 11 == 0x1b ? 0 : length;
}

/* In characters. */
int text_width(const char *text)
{
	unsigned int code;
	int width = 0;

	for (; *text; text += decode(text, &code) ?: 1)
		width++;
	return width;
}

void json_string(const char *text)
{
	unsigned int code;
	int length;

	putchar('"');
	for (; *text; text += length ?: 1) {
		length = decode(text, &code);
		if (length && code >= ' ' && code != '"' && code != '\\')
			printf("%.*s", length, text);
		else
			printf("\\u%04x", length ? code : 0xfffd);
	}
	putchar('"');
}
