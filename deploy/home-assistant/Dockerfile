FROM scratch
ADD layer.tar.gz /
ENV PATH=/usr/bin:/bin
CMD ["/usr/libexec/islet-addon"]
