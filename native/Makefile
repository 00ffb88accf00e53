# Builds the native reader into $(BUILD). Each */build.mk may add to `all`.
BUILD ?= build
PYTHON ?= python3
ifeq ($(origin ARCH),undefined)
ARCH := $(shell $(CC) -march=native -fsyntax-only -x c /dev/null 2>/dev/null && echo -march=native)
endif

PORTABLE_CFLAGS = -std=gnu11 -O2 -ffp-contract=off -fPIC -Iinclude -Isrc -Wall -Wextra -Werror
CFLAGS = $(PORTABLE_CFLAGS) $(ARCH) $(EXTRA_CFLAGS)
LIBRARIES = -lz -lm
SOURCES := $(sort $(shell find src -name '*.c'))
HEADERS := $(sort $(shell find include src -name '*.h'))
PROFILES = ../volcodec/profiles/builtin
GENERATED = $(BUILD)/builtin_profiles.c
OBJECTS = $(SOURCES:%.c=$(BUILD)/%.o) $(GENERATED:.c=.o)

.PHONY: all library clean
.DELETE_ON_ERROR:

all: library

library: $(BUILD)/libvolcodec.a $(BUILD)/libvolcodec.so $(BUILD)/volcat

clean:
	rm -rf $(BUILD)

$(GENERATED): generate_profiles.py $(wildcard $(PROFILES)/*.vlut)
	@mkdir -p $(@D)
	$(PYTHON) generate_profiles.py $(PROFILES) $@

$(GENERATED:.c=.o): $(GENERATED) src/stream/builtin.h
	$(CC) $(CFLAGS) -fvisibility=hidden -c $< -o $@

# Only src/stream/volcodec.c makes its functions visible.
$(BUILD)/%.o: %.c
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) -fvisibility=hidden -MMD -MP -c $< -o $@

$(BUILD)/libvolcodec.a: $(OBJECTS)
	rm -f $@
	$(AR) rcs $@ $^

$(BUILD)/libvolcodec.so: $(OBJECTS)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared $^ $(LIBRARIES) -o $@

$(BUILD)/volcat $(BUILD)/decode_many: $(BUILD)/%: tools/%.c tools/files.c tools/files.h $(BUILD)/libvolcodec.a
	$(CC) $(CFLAGS) $(LDFLAGS) $(filter-out %.h,$^) $(LIBRARIES) -o $@

-include $(OBJECTS:.o=.d)
-include $(wildcard */build.mk)
