package tildev2;

import java.io.Closeable;
import java.io.IOException;
import java.nio.IntBuffer;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.stream.IntStream;
import org.apache.lucene.index.BaseTermsEnum;
import org.apache.lucene.index.ImpactsEnum;
import org.apache.lucene.index.PostingsEnum;
import org.apache.lucene.index.Terms;
import org.apache.lucene.index.TermsEnum;
import org.apache.lucene.store.Directory;
import org.apache.lucene.store.IOContext;
import org.apache.lucene.store.IndexInput;
import org.apache.lucene.store.IndexOutput;
import org.apache.lucene.store.NIOFSDirectory;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.IOUtils;

/** Inverts vectors in bounded memory: each chunk becomes a run on disk, and the runs are read back term by term. */
final class InvertedRuns extends Terms implements Closeable {
  private final Directory directory;
  private final IndexOutput output;
  private final List<BytesRef> terms;
  private final int[] sorted; // token ids in Lucene's order of terms
  private final List<Long> runStarts = new ArrayList<>();
  private IndexInput input;
  private long[] inverted = new long[0];
  private int documents;

  InvertedRuns(Path folder, List<BytesRef> terms) throws IOException {
    // Not mapped, or the whole file would count as memory in use.
    directory = new NIOFSDirectory(folder);
    output = directory.createOutput("runs", IOContext.DEFAULT);
    this.terms = terms;
    sorted = IntStream.range(0, terms.size()).boxed().sorted(Comparator.comparing(terms::get)).mapToInt(n -> n).toArray();
  }

  /** A run holds, for each term in order, its size in bytes and then its (document gap, impact) pairs. */
  void add(IntBuffer offsets, IntBuffer tokens, IntBuffer impacts) throws IOException {
    int size = tokens.limit();
    int[] starts = new int[terms.size() + 1];
    for (int at = 0; at < size; at++) {
      starts[tokens.get(at) + 1]++;
    }
    for (int token = 0; token < terms.size(); token++) {
      starts[token + 1] += starts[token];
    }
    if (inverted.length < size) {
      inverted = new long[size + size / 64];
    }
    int[] next = Arrays.copyOf(starts, terms.size());
    for (int row = 0; row < offsets.limit() - 1; row++, documents++) {
      for (int at = offsets.get(row), end = offsets.get(row + 1); at < end; at++) {
        inverted[next[tokens.get(at)]++] = (long) documents << 32 | impacts.get(at);
      }
    }
    runStarts.add(output.getFilePointer());
    byte[] bytes = new byte[10 * offsets.limit()];
    for (int token : sorted) {
      int length = 0;
      for (int at = starts[token], previous = 0; at < starts[token + 1]; at++) {
        int document = (int) (inverted[at] >>> 32);
        length = put(bytes, put(bytes, length, document - previous), (int) inverted[at]);
        previous = document;
      }
      output.writeVInt(length);
      output.writeBytes(bytes, length);
    }
  }

  private static int put(byte[] bytes, int at, int value) {
    for (; value > 127; value >>>= 7) {
      bytes[at++] = (byte) (value | 128);
    }
    bytes[at] = (byte) value;
    return at + 1;
  }

  Terms finish() throws IOException {
    output.close();
    inverted = null;
    input = directory.openInput("runs", IOContext.DEFAULT);
    return this;
  }

  @Override
  public void close() throws IOException {
    IOUtils.close(input == null ? output : input, directory);
  }

  /** Only what a codec calls when it writes a segment is there. */
  @Override
  public TermsEnum iterator() throws IOException {
    IndexInput[] runs = new IndexInput[runStarts.size()];
    for (int run = 0; run < runs.length; run++) {
      runs[run] = input.clone();
      runs[run].seek(runStarts.get(run));
    }
    return new BaseTermsEnum() {
      private final Postings postings = new Postings(runs.length);
      private int place = -1;

      @Override
      public BytesRef next() throws IOException {
        while (++place < sorted.length) {
          if (postings.load(runs)) {
            return term();
          }
        }
        return null;
      }

      @Override public BytesRef term() { return terms.get(sorted[place]); }
      @Override public PostingsEnum postings(PostingsEnum reuse, int flags) { return postings.rewound(); }
      @Override public SeekStatus seekCeil(BytesRef text) { throw new UnsupportedOperationException(); }
      @Override public void seekExact(long ord) { throw new UnsupportedOperationException(); }
      @Override public long ord() { throw new UnsupportedOperationException(); }
      @Override public int docFreq() { throw new UnsupportedOperationException(); }
      @Override public long totalTermFreq() { throw new UnsupportedOperationException(); }
      @Override public ImpactsEnum impacts(int flags) { throw new UnsupportedOperationException(); }
    };
  }

  @Override public long size() { return -1; }
  @Override public long getSumTotalTermFreq() { throw new UnsupportedOperationException(); }
  @Override public long getSumDocFreq() { throw new UnsupportedOperationException(); }
  @Override public int getDocCount() { throw new UnsupportedOperationException(); }
  @Override public boolean hasFreqs() { return true; }
  @Override public boolean hasOffsets() { return false; }
  @Override public boolean hasPositions() { return false; }
  @Override public boolean hasPayloads() { return false; }

  /** One term's postings from all runs. */
  private static final class Postings extends PostingsEnum {
    private final int[] ends;
    private byte[] bytes = new byte[0];
    private int run, at, base, document, impact;

    Postings(int runs) {
      ends = new int[runs];
    }

    boolean load(IndexInput[] runs) throws IOException {
      int size = 0;
      for (int n = 0; n < runs.length; n++) {
        int length = runs[n].readVInt();
        if (size + length > bytes.length) {
          bytes = Arrays.copyOf(bytes, size + length + size / 2);
        }
        runs[n].readBytes(bytes, size, length);
        ends[n] = size += length;
      }
      return size > 0;
    }

    Postings rewound() {
      run = at = base = 0;
      document = -1;
      return this;
    }

    private int take() {
      int value = 0;
      for (int shift = 0; ; shift += 7) {
        byte part = bytes[at++];
        value |= (part & 127) << shift;
        if (part >= 0) {
          return value;
        }
      }
    }

    @Override
    public int nextDoc() {
      while (at == ends[run]) {
        if (run == ends.length - 1) {
          return document = NO_MORE_DOCS;
        }
        run++;
        base = 0;
      }
      document = base += take();
      impact = take();
      return document;
    }

    @Override public int docID() { return document; }
    @Override public int freq() { return impact; }
    @Override public int advance(int target) throws IOException { return slowAdvance(target); }
    @Override public long cost() { return ends[ends.length - 1] / 2; }
    @Override public int nextPosition() { return -1; }
    @Override public int startOffset() { return -1; }
    @Override public int endOffset() { return -1; }
    @Override public BytesRef getPayload() { return null; }
  }
}
