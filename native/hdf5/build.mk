# The HDF5 plugin, alone in its folder for HDF5_PLUGIN_PATH. It writes through $(PYTHON), which then needs volcodec.
# cli/hdf5_plugin.py builds the same without make.
HDF5_PLUGIN = $(BUILD)/hdf5/libh5volcodec.so
HDF5_PYTHON = $(shell $(PYTHON) -c 'import sys; print(sys.executable)')

.PHONY: hdf5-plugin
all: hdf5-plugin
hdf5-plugin: $(HDF5_PLUGIN)

$(HDF5_PLUGIN): $(wildcard hdf5/*.[ch]) $(BUILD)/libvolcodec.a
	@mkdir -p $(@D)
	$(CC) $(CFLAGS) $(LDFLAGS) -shared -pthread -fvisibility=hidden -DVOLCODEC_PYTHON='"$(HDF5_PYTHON)"' \
		$(filter-out %.h,$^) $(LIBRARIES) -ldl -o $@
