# Written by corticube. These run on your computer; firmware needs only corticube_decoder.c and its header.
CFLAGS ?= -O2 -Wall -Wextra -Wconversion
DECODER = corticube_decoder.c corticube_decoder.h

example: example.c $(DECODER)
	$(CC) -std=c99 $(CFLAGS) example.c corticube_decoder.c -lm -o $@

replay: replay.c $(DECODER)
	$(CC) -std=c99 $(CFLAGS) replay.c corticube_decoder.c -o $@

check: replay
	./replay < replay.txt

clean:
	rm -f example replay

.PHONY: check clean
