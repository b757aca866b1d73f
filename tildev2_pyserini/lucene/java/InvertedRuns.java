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
import org.apache.lucene.util.ArrayUtil;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.IOUtils;

/** Inverts vectors in bounded memory: each chunk becomes a run on disk, and the runs are read back term by term. */
final class InvertedRuns extends Terms implements Closeable {
  private record Run(long start, int firstDocument, int impactBits) {}

  private final Directory directory;
  private final IndexOutput output;
  private final List<BytesRef> terms;
  private final int[] sorted; // token ids in Lucene's order of terms
  private final List<Run> runs = new ArrayList<>();
  private IndexInput input;
  private int documents;

  InvertedRuns(Path folder, List<BytesRef> terms) throws IOException {
    // Not mapped, or the whole file would count as memory in use.
    directory = new NIOFSDirectory(folder);
    output = directory.createOutput("runs", IOContext.DEFAULT);
    this.terms = terms;
    sorted = IntStream.range(0, terms.size()).boxed().sorted(Comparator.comparing(terms::get)).mapToInt(n -> n).toArray();
  }

  /** A posting is one int, its row above its impact. So the larger the impacts, the fewer rows go in a run. */
  void add(int[] offsets, int[] tokens, int[] impacts) throws IOException {
    int impactBits = 32 - Integer.numberOfLeadingZeros(Arrays.stream(impacts).reduce(3, (all, impact) -> all | impact));
    for (int first = 0, last; first < offsets.length - 1; first = last) {
      last = Math.min(first + (1 << 32 - impactBits), offsets.length - 1);
      int[] starts = new int[terms.size() + 1];
      for (int at = offsets[first]; at < offsets[last]; at++) {
        starts[tokens[at] + 1]++;
      }
      for (int token = 0; token < terms.size(); token++) {
        starts[token + 1] += starts[token];
      }
      int[] next = starts.clone(), inverted = new int[offsets[last] - offsets[first]];
      for (int row = first; row < last; row++) {
        invert(tokens, impacts, offsets[row], offsets[row + 1], row - first << impactBits, next, inverted);
      }
      runs.add(new Run(output.getFilePointer(), documents, impactBits));
      write(starts, inverted, last - first);
      documents += last - first;
    }
  }

  private static void invert(int[] tokens, int[] impacts, int start, int end, int row, int[] next, int[] inverted) {
    for (int at = start; at < end; at++) {
      inverted[next[tokens[at]]++] = row | impacts[at];
    }
  }

  /** For each term in order, the number of its postings and then those. */
  private void write(int[] starts, int[] inverted, int rows) throws IOException {
    byte[] bytes = new byte[4 * rows];
    IntBuffer view = Common.buffer(bytes).asIntBuffer();
    for (int token : sorted) {
      int count = starts[token + 1] - starts[token];
      view.put(0, inverted, starts[token], count);
      output.writeVInt(count);
      output.writeBytes(bytes, 4 * count);
    }
  }

  Terms finish() throws IOException {
    output.close();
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
    return new BaseTermsEnum() {
      private final Postings postings = new Postings(input, runs);
      private int place = -1;

      @Override
      public BytesRef next() throws IOException {
        while (++place < sorted.length) {
          if (postings.load()) {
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
    private final List<Run> runs;
    private final IndexInput[] inputs;
    private int[] documents = new int[1], impacts = new int[1];
    private int size, at, document;

    Postings(IndexInput input, List<Run> runs) throws IOException {
      this.runs = runs;
      inputs = new IndexInput[runs.size()];
      for (int run = 0; run < inputs.length; run++) {
        inputs[run] = input.clone();
        inputs[run].seek(runs.get(run).start);
      }
    }

    /** Go on to the next term, and say whether it has postings. */
    boolean load() throws IOException {
      size = 0;
      for (int run = 0; run < inputs.length; run++) {
        int end = size + inputs[run].readVInt(), bits = runs.get(run).impactBits, first = runs.get(run).firstDocument;
        documents = ArrayUtil.grow(documents, end + 1);
        impacts = ArrayUtil.grow(impacts, end);
        inputs[run].readInts(impacts, size, end - size);
        for (int n = size; n < end; n++) {
          documents[n] = first + (impacts[n] >>> bits);
          impacts[n] &= (1 << bits) - 1;
        }
        size = end;
      }
      documents[size] = NO_MORE_DOCS;
      return size > 0;
    }

    Postings rewound() {
      at = document = -1;
      return this;
    }

    @Override public int nextDoc() { return document = documents[++at]; }
    @Override public int docID() { return document; }
    @Override public int freq() { return impacts[at]; }
    @Override public int advance(int target) throws IOException { return slowAdvance(target); }
    @Override public long cost() { return size; }
    @Override public int nextPosition() { return -1; }
    @Override public int startOffset() { return -1; }
    @Override public int endOffset() { return -1; }
    @Override public BytesRef getPayload() { return null; }
  }
}
