package tildev2;

import io.anserini.analysis.AnalyzerUtils;
import io.anserini.analysis.DefaultEnglishAnalyzer;
import java.io.ByteArrayOutputStream;
import java.io.Closeable;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.Iterator;
import java.util.List;
import java.util.Map;
import org.apache.lucene.analysis.Analyzer;
import org.apache.lucene.document.Document;
import org.apache.lucene.document.StoredField;
import org.apache.lucene.index.DirectoryReader;
import org.apache.lucene.index.LeafReaderContext;
import org.apache.lucene.index.MultiTerms;
import org.apache.lucene.index.SegmentReader;
import org.apache.lucene.index.Term;
import org.apache.lucene.index.Terms;
import org.apache.lucene.index.TermsEnum;
import org.apache.lucene.search.CollectionStatistics;
import org.apache.lucene.search.similarities.BM25Similarity;
import org.apache.lucene.util.BytesRef;
import org.apache.lucene.util.FixedBitSet;
import org.apache.lucene.util.IOUtils;

/** Reads one commit of the impact index or of the BM25 index. Documents count from their segment's first row. */
public final class Searcher implements Closeable {
  private static final Analyzer ENGLISH = DefaultEnglishAnalyzer.newDefaultInstance();

  private final DirectoryReader reader;
  private final List<Leaf> leaves = new ArrayList<>();
  private final CollectionStatistics statistics;

  /** {@code names} has Lucene's name for each segment of the forward store, and {@code firstRows} an int32. */
  public Searcher(byte[] folder, String commitFile, byte[] names, byte[] firstRows) throws IOException {
    reader = DirectoryReader.open(new OneCommit(Common.path(folder), commitFile));
    for (LeafReaderContext leaf : reader.leaves()) {
      SegmentReader segment = (SegmentReader) leaf.reader();
      int number = Common.strings(names).indexOf(new BytesRef(segment.getSegmentName()));
      leaves.add(new Leaf(segment, number < 0 ? 0 : Common.ints(firstRows)[number])); // else the commit id differs too
    }
    String field = Common.CONTENTS;
    statistics = reader.getDocCount(field) == 0 ? null : new CollectionStatistics(field, reader.maxDoc(),
        reader.getDocCount(field), reader.getSumTotalTermFreq(field), reader.getSumDocFreq(field));
  }

  public String commitId() throws IOException {
    return reader.getIndexCommit().getUserData().get(Common.COMMIT);
  }

  public long postings() throws IOException {
    return reader.getSumDocFreq(Common.CONTENTS);
  }

  /** All terms in order, as {@link Common#strings} reads them. */
  public byte[] terms() throws IOException {
    ByteArrayOutputStream all = new ByteArrayOutputStream();
    Terms terms = MultiTerms.getTerms(reader, Common.CONTENTS);
    TermsEnum cursor = terms == null ? TermsEnum.EMPTY : terms.iterator();
    for (BytesRef term = cursor.next(); term != null; term = cursor.next()) {
      all.write(term.bytes, term.offset, term.length);
      all.write(0xFF);
    }
    return all.toByteArray();
  }

  /** The terms of Anserini's bag-of-words query, in the same form. */
  public static byte[] analyze(byte[] text) {
    ByteArrayOutputStream terms = new ByteArrayOutputStream();
    for (String term : AnalyzerUtils.analyze(ENGLISH, Common.text(text))) {
      terms.writeBytes(Common.bytes(term));
      terms.write(0xFF);
    }
    return terms.toByteArray();
  }

  /** {@link DecodedLists} of the terms' impacts. */
  public byte[] impacts(int start, int end, boolean wide, byte[] terms) throws IOException {
    return new DecodedLists(leaves, start, end, wide).of(Common.strings(terms), null);
  }

  /** {@link DecodedLists} of Lucene's own BM25 scores, for terms that the query has {@code count} times. */
  public byte[] bm25(int start, int end, float k1, float b, int count, byte[] terms) throws IOException {
    BM25Similarity similarity = new BM25Similarity(k1, b);
    return new DecodedLists(leaves, start, end, true)
        .of(Common.strings(terms), term -> similarity.scorer(count, statistics, term));
  }

  /**
   * As int64, a bit for each document of a range that has one of the values of each field.
   * {@code where} holds pairs of a field and a value.
   */
  public byte[] matching(int start, int end, byte[] where) throws IOException {
    Map<String, FixedBitSet> byField = new HashMap<>();
    for (Iterator<BytesRef> strings = Common.strings(where).iterator(); strings.hasNext(); ) {
      Term term = new Term(Common.FILTER + strings.next().utf8ToString(), strings.next());
      FixedBitSet documents = byField.computeIfAbsent(term.field(), field -> new FixedBitSet(end - start));
      for (Leaf leaf : leaves) {
        leaf.mark(term, start, end, documents);
      }
    }
    FixedBitSet all = byField.values().iterator().next();
    byField.values().forEach(all::and);
    ByteBuffer bits = Common.buffer(new byte[8 * all.getBits().length]);
    bits.asLongBuffer().put(all.getBits());
    return bits.array();
  }

  /** An int32 for each term. As in Lucene, deleted documents count until a merge drops them. */
  public byte[] documentFrequencies(byte[] strings) throws IOException {
    List<BytesRef> terms = Common.strings(strings);
    ByteBuffer frequencies = Common.buffer(new byte[4 * terms.size()]);
    for (Leaf leaf : leaves) {
      TermsEnum cursor = leaf.cursor();
      for (int n = 0; n < terms.size(); n++) {
        frequencies.putInt(4 * n, frequencies.getInt(4 * n) + (cursor.seekExact(terms.get(n)) ? cursor.docFreq() : 0));
      }
    }
    return frequencies.array();
  }

  /** The stored fields of the first live document with a value in a field, or null. */
  public Document document(byte[] field, byte[] value) throws IOException {
    for (Leaf leaf : leaves) {
      int found = leaf.find(new Term(Common.text(field), new BytesRef(value)));
      if (found >= 0) {
        return leaf.reader.storedFields().document(found);
      }
    }
    return null;
  }

  /** The record of each id, which is empty if there is none. Both are strings as {@link Common#strings} reads them. */
  public byte[] records(byte[] ids) throws IOException {
    ByteArrayOutputStream records = new ByteArrayOutputStream();
    for (BytesRef id : Common.strings(ids)) {
      Document found = document(Common.bytes(Common.ID), BytesRef.deepCopyOf(id).bytes);
      records.writeBytes(found == null ? new byte[0] : stored(found, Common.RAW));
      records.write(0xFF);
    }
    return records.toByteArray();
  }

  /** A stored field as UTF-8, which is empty if the document lacks it. */
  public static byte[] stored(Document document, String field) {
    return document.get(field) == null ? new byte[0] : Common.bytes(document.get(field));
  }

  public static void setContents(Document document, byte[] text) {
    document.removeFields(Common.CONTENTS);
    document.add(new StoredField(Common.CONTENTS, Common.text(text)));
  }

  @Override
  public void close() throws IOException {
    IOUtils.close(reader, reader.directory());
  }
}
